import { type Command, Option } from 'commander';
import { config, json, lazily } from './parts.js';

export function addAdminCommands(berth: Command): void {
  const user = berth.command('user').description('add, list and remove users');
  user
    .command('add')
    .description("add a user, and print the user's token")
    .argument('<name>')
    .option('--admin', 'who may see and steer everything')
    .option('--account <login>', 'the Unix account as which their jobs use host folders')
    .addOption(json())
    .action(lazily('user', 'add'));
  user
    .command('set')
    .description('link a user to a Unix account')
    .argument('<name>')
    .option('--account <login>', 'the Unix account as which their jobs use host folders')
    .option('--no-account', 'link them to none')
    .addOption(json())
    .action(lazily('user', 'set'));
  user
    .command('rm')
    .description("end a user's tokens, jobs and workspaces, and keep their data")
    .argument('<name>')
    .option('--give-to <user>', 'hand their collections, images and workspaces on, now or later')
    .addOption(json())
    .action(lazily('user', 'rm'));
  user
    .command('restore')
    .description('let a removed user back in, and print a new token')
    .argument('<name>')
    .addOption(json())
    .action(lazily('user', 'restore'));
  user.command('ls').description('list users').addOption(json()).action(lazily('user', 'ls'));

  const group = berth.command('group').description('groups of users, to share with');
  group
    .command('add')
    .description('add users to a group, which is made if need be')
    .argument('<group>')
    .argument('<user...>')
    .action(lazily('group', 'add'));
  group
    .command('rm')
    .description('take users out of a group')
    .argument('<group>')
    .argument('<user...>')
    .action(lazily('group', 'rm'));
  group.command('ls').description('list groups').addOption(json()).action(lazily('group', 'ls'));

  const repo = berth.command('repo').description('git repositories that jobs may mount');
  repo
    .command('add')
    .description('let every user mount a repository')
    .argument('<name>')
    .argument('<url>', 'or a path on the control host')
    .addOption(json())
    .action(lazily('repo', 'add'));
  repo
    .command('rm')
    .description('stop offering a repository')
    .argument('<name>')
    .addOption(json())
    .action(lazily('repo', 'rm'));
  repo.command('ls').description('list repositories').addOption(json()).action(lazily('repo', 'ls'));

  const dataset = berth
    .command('dataset')
    .description('host folders that do not change, so that jobs on them are reused');
  dataset
    .command('set')
    .description('declare a data set, or give it a new version')
    .argument('<folder>', "a path on the runners, or a host folder's name")
    .argument('<version>')
    .addOption(json())
    .action(lazily('dataset', 'set'));
  dataset
    .command('rm')
    .description('make it a plain host folder again')
    .argument('<folder>')
    .addOption(json())
    .action(lazily('dataset', 'rm'));
  dataset.command('ls').description('list data sets').addOption(json()).action(lazily('dataset', 'ls'));

  berth
    .command('gc')
    .description('free the blocks, images and scratch space that nothing needs')
    .option('--dry-run', 'only say what would go')
    .addOption(json())
    .action(lazily('gc'));
  berth
    .command('purge')
    .description('delete collections for good, and free their blocks now')
    .argument('[id]', "one collection, or a request's output")
    .option('--trash', "everybody's trash")
    .option('--user <name>', "all of a user's collections, in the trash or not")
    .option('--dry-run', 'only say what would go')
    .addOption(json())
    .action(lazily('purge'));
  berth
    .command('check')
    .description('read everything that is stored, and name the damaged collections')
    .addOption(json())
    .action(lazily('check'));

  const runner = berth.command('runner').description('the machines that run jobs');
  runner
    .command('token')
    .description('print a token with which machines can join')
    .option('--ttl <duration>', 'how long it lasts (default: 15m)')
    .action(lazily('runner', 'token'));
  runner
    .command('start')
    .description('make this machine a runner; "berth down" stops it')
    .option('--join <token>', 'needed the first time')
    .option('--name <name>', 'default: the hostname')
    .option('-d, --detach', 'return once it is up')
    .addOption(config())
    .action(lazily('runner', 'start'));
  runner.command('ls').description('list runners').addOption(json()).action(lazily('runner', 'ls'));
  runner
    .command('drain')
    .description('give a runner no new jobs')
    .argument('<name>')
    .option('--undo', 'give it jobs again')
    .addOption(new Option('--now', 'also move the jobs that have a checkpoint off it').conflicts('undo'))
    .addOption(json())
    .action(lazily('runner', 'drain'));
  runner
    .command('remove')
    .description('remove a runner, and end its credentials')
    .argument('<name>')
    .option('--force', 'even if it has jobs, which are then tried elsewhere')
    .addOption(json())
    .action(lazily('runner', 'remove'));

  berth
    .command('backup')
    .description("copy this machine's running Berth into a folder")
    .argument('<folder>')
    .addOption(config())
    .action(lazily('backup'));
  berth
    .command('restore')
    .description('fill a new BERTH_HOME or database from a backup')
    .argument('<folder>')
    .option('--allow-damage', 'restore the rest of a backup in which blocks are missing or corrupt')
    .addOption(config())
    .action(lazily('backup', 'restore'));
}
