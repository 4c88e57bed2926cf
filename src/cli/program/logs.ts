import type { Command } from 'commander';
import { lazily } from './parts.js';

export function addLogsCommand(berth: Command): void {
  berth
    .command('logs')
    .description("print a job's stdout and stderr")
    .argument('<id>')
    .option('-f, --follow', 'keep printing until it ends')
    .action(lazily('logs'));
}
