import { type Command, Option } from 'commander';
import { withContainerFlags, withResourceFlags } from './job-flags.js';
import { json, lazily } from './parts.js';

const app = () => new Option('--app <app>', 'run this as its command, and print a link to it').choices(['jupyter']);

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
    .addOption(app())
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
  withResourceFlags(command('resume', 'bring a stopped one back, with other resources if you name any'))
    .addOption(app())
    .option('--no-app', 'run it without its app')
    .option('-d, --detach', 'do not wait until it runs');
  command('snapshot', 'make an image of its files, for jobs on any runner').argument(
    '[image]',
    "default: the workspace's name",
  );
  command('rm', 'remove one, with its files').option('-f, --force', 'even if it is running');
  berth
    .command('open')
    .description('print a link that opens a port of a job or workspace in a browser')
    .argument('<id>')
    .argument('[port]', "default: that of the workspace's app")
    .addOption(json())
    .action(lazily('open'));
  berth.command('dashboard').description('print a link that logs you in to the dashboard').action(lazily('dashboard'));
}
