import { type Command, Option } from 'commander';
import { collect, lazily } from './parts.js';

export function addSessionCommands(berth: Command): void {
  berth
    .command('ssh')
    .description('open a shell, or run a command line, in a running job or workspace; its image needs no sshd')
    .argument('<id>')
    .argument('[command...]', "a line for the container's shell")
    .passThroughOptions()
    .option('-t, --tty', 'give a command a terminal')
    .option('-T, --no-tty', 'give the shell no terminal')
    .option('-n, --no-stdin', 'do not pass stdin on')
    .option('-l, --user <user>', "a user of the container's")
    .option('--stdio', 'be an SSH server on stdin and stdout, as the ProxyCommand that ssh-config writes')
    .addOption(new Option('--home <dir>', 'BERTH_HOME, which a ProxyCommand cannot set').hideHelp())
    .action(lazily('ssh'));
  berth
    .command('ssh-config')
    .description('make "ssh NAME.berth" work, and with it VS Code, scp, sftp and rsync')
    .addOption(new Option('--print', 'print the settings, and leave ~/.ssh/config as it is').conflicts('remove'))
    .option('--remove', 'undo it')
    .action(lazily('ssh-config', 'sshConfig'));
  berth
    .command('cp')
    .description('copy a file or folder to or from a running job or workspace, as "docker cp" does')
    .argument('<src>', 'a local path, or ID:PATH')
    .argument('<dest>', 'ID:PATH, or a local path')
    .option('-L, --follow-link', 'if src is a symbolic link, copy what it leads to')
    .option('-u, --user <user>', "a user of the container's")
    .action(lazily('cp'));
  berth
    .command('exec')
    .description('run a command in a running job or workspace')
    .argument('<id>')
    .argument('<command...>')
    .passThroughOptions()
    .option('-d, --detach', 'leave it running in the background, and drop its output')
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
