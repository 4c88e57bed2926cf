import { type Command, InvalidArgumentError, Option } from 'commander';
import { lazily } from './parts.js';

export const attempt = () =>
  new Option('--attempt <n>', 'that of this attempt, counted from 1 (default: the latest)').argParser((text) => {
    if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('Expected a whole number from 1 up.');
    return Number(text);
  });

function lineCount(text: string): number | 'all' {
  if (text === 'all') return text;
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Expected a number of lines, or "all".');
  return Number(text);
}

export function addLogsCommand(berth: Command): void {
  berth
    .command('logs')
    .description("print the stdout and stderr of a job or a batch; a container's uuid gives that container's")
    .argument('<id>')
    .option('-f, --follow', 'keep printing until it ends')
    .option('-n, --tail <lines>', 'only the last lines of each stream', lineCount)
    .option('-t, --timestamps', 'begin each line with the time at which it arrived')
    .addOption(attempt())
    .action(lazily('logs'));
}
