import { type Command, Option } from 'commander';
import { collect, json, lazily } from './parts.js';

export const notifyFlag = () =>
  new Option('--notify <when,where>', 'tell you of start, end or failure, at an e-mail address or URL').argParser(
    collect,
  );

export function addNotifyCommands(berth: Command): void {
  const notify = berth.command('notify').description('where --notify tells you, and what was sent');
  notify
    .command('status', { isDefault: true })
    .description('show what you have stored, and your latest messages')
    .addOption(json())
    .action(lazily('notify', 'status'));
  notify
    .command('set')
    .description('store the e-mail addresses and webhooks that --notify uses by default')
    .argument('<recipient...>', 'an address, a URL, or - to read them from stdin')
    .addOption(json())
    .action(lazily('notify', 'set'));
  notify.command('clear').description('remove what you have stored').action(lazily('notify', 'clear'));
}
