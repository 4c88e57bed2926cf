import { type Command, Option } from 'commander';
import { config, json, lazily } from './parts.js';

export function addSharingCommands(berth: Command): void {
  const gpu = berth.command('gpu').description('the GPUs, and who holds them');
  gpu
    .command('status', { isDefault: true })
    .description('show the devices and their holders')
    .addOption(json())
    .action(lazily('gpu', 'status'));
  gpu
    .command('allocate')
    .description('book devices for a container that you start with Docker, and print their UUIDs')
    .argument('<user>')
    .argument('<container>', 'its name')
    .option('--gpus <which>', 'as for "berth run" (default: 1)')
    .option('--type <type>', 'devcontainer, compose, docker (the default) or unknown')
    .option('--runner <name>', 'default: any')
    .addOption(json())
    .action(lazily('gpu', 'allocate'));
  gpu
    .command('release')
    .description('end a booking, or a hold after a stop')
    .argument('<user>')
    .argument('<container>')
    .addOption(json())
    .action(lazily('gpu', 'release'));

  berth
    .command('limits')
    .description('show limits, use, and where each limit comes from')
    .argument('[user]')
    .addOption(json())
    .action(lazily('limits'));
  berth
    .command('usage')
    .description('show the hours used, and those that reuse saved, or the storage used')
    .addOption(new Option('--storage', 'show what is stored now').conflicts(['per', 'since', 'until']))
    .option('--by <what>', 'user (the default) or group')
    .option('--per <period>', 'day, week or month, in UTC')
    .option('--since <time>', 'such as 2030-01-31 (default: 30 days ago)')
    .option('--until <time>', 'up to, and not including, then')
    .addOption(new Option('--csv', 'print CSV').conflicts('json'))
    .addOption(json())
    .action(lazily('usage'));
  berth
    .command('events')
    .description('print the event log')
    .option('-f, --follow', 'keep printing')
    .option('-n, --last <n>', 'how many to start with', '50')
    .addOption(json())
    .action(lazily('events'));

  const wrapper = berth.command('wrapper').description('a "docker" that books GPUs from Berth');
  const dir = () =>
    new Option('--dir <folder>', 'which has to come before the real docker on PATH').default('/usr/local/bin');
  wrapper
    .command('install')
    .description('put it on this runner')
    .addOption(dir())
    .addOption(config())
    .action(lazily('wrapper', 'install'));
  wrapper.command('uninstall').description('take it away').addOption(dir()).action(lazily('wrapper', 'uninstall'));
}
