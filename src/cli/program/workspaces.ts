import type { Command } from 'commander';
import { withContainerFlags } from './job-flags.js';
import { collect, json, lazily } from './parts.js';

export function addWorkspaceCommands(berth: Command): void {
  const workspace = berth.command('workspace').description('long-lived containers that keep their files');
  withContainerFlags(
    workspace
      .command('start')
      .description('start one; a command with flags of its own goes after --')
      .argument('<name>')
      .argument('<image>')
      .argument('[command...]'),
  )
    .option('--no-network', 'give it none')
    .option('--host-folders', "mount the runner's host folders, as it does by default")
    .option('--no-host-folders', "leave out the runner's host folders")
    .addOption(json())
    .action(lazily('workspace', 'start'));
  workspace.command('ls').description('list them').addOption(json()).action(lazily('workspace', 'ls'));
  const command = (name: string, description: string) =>
    workspace
      .command(name)
      .description(description)
      .argument('<name>')
      .addOption(json())
      .action(lazily('workspace', name));
  command('stop', 'stop one, and keep its files');
  command('resume', 'bring a stopped one back').option('-d, --detach', 'do not wait until it runs');
  command('snapshot', 'make an image of its files, for jobs on any runner').argument(
    '[image]',
    "default: the workspace's name",
  );
  command('rm', 'remove one, with its files').option('-f, --force', 'even if it is running');

  berth
    .command('exec')
    .description('run a command in a running job or workspace')
    .argument('<id>')
    .argument('<command...>')
    .passThroughOptions()
    .option('-i, --interactive', 'pass stdin on')
    .option('-t, --tty', 'give it a terminal')
    .option('-e, --env <NAME=VALUE>', 'set a variable', collect)
    .option('-w, --workdir <dir>', 'working directory')
    .option('-u, --user <user>', "a user of the container's")
    .action(lazily('exec'));
  berth
    .command('forward')
    .description('reach ports in a running job or workspace from this machine')
    .argument('<id>')
    .argument('<port...>', 'PORT[:LOCAL][/udp]; a LOCAL of 0 picks a free one')
    .option('--stdio', "join one TCP port to stdin and stdout, as SSH's ProxyCommand")
    .action(lazily('forward'));
  berth.command('dashboard').description('print a link that logs you in to the dashboard').action(lazily('dashboard'));
}
