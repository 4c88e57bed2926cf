import type { Command } from 'commander';
import { json, lazily } from './parts.js';

export function addAdminCommands(berth: Command): void {
  const user = berth.command('user').description('add and list users');
  user
    .command('add')
    .description("add a user, and print the user's token")
    .argument('<name>')
    .option('--admin', 'who may see and steer everything')
    .addOption(json())
    .action(lazily('user', 'add'));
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

  berth
    .command('gc')
    .description('free the blocks, images and scratch space that nothing needs')
    .option('--dry-run', 'only say what would go')
    .addOption(json())
    .action(lazily('gc'));
}
