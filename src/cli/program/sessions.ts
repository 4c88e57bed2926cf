import type { Command } from 'commander';
import { collect, lazily } from './parts.js';

export function addSessionCommands(berth: Command): void {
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
}
