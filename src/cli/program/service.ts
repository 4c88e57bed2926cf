import { Argument, type Command, Option } from 'commander';
import { config, json, lazily } from './parts.js';

const withUpFlags = (command: Command) =>
  command
    .option('--listen <host:port>', 'where the API listens (default: 127.0.0.1:7780)')
    .option('--overlay <subnet>', 'be the hub of an overlay, such as 10.128.0.0/12/6/14; "off" removes it')
    .option('--policy <file>', 'quotas and timers, in YAML (default: policy.yaml in BERTH_HOME)')
    .option('--no-runner', 'run no jobs on this machine')
    .addOption(config());

export function addServiceCommands(berth: Command): void {
  const up = berth
    .command('up')
    .description('start Temporal, the control process and a runner')
    .option('-d, --detach', 'return once it is up');
  withUpFlags(up).action(lazily('up'));
  berth.command('down').description('stop Berth; running containers keep running').action(lazily('down'));
  berth
    .command('doctor')
    .description('check what Berth needs')
    .option('--gpu', 'run a container on each GPU')
    .addOption(config())
    .addOption(json())
    .action(lazily('doctor'));
  const service = berth.command('service').description('have systemd run Berth, across logouts and reboots');
  withUpFlags(service.command('install'))
    .description('write, enable and start the unit: for "berth up" with these flags, or for a runner')
    .option('--join <token>', 'join a cluster first, and be its runner')
    .option('--name <name>', "with --join, the runner's name (default: the hostname)")
    .option('--dry-run', 'only print the unit')
    .action(lazily('service', 'install'));
  service
    .command('uninstall')
    .description('stop and remove the unit; running containers keep running')
    .action(lazily('service', 'uninstall'));
  const slurm = berth.command('slurm').description("Slurm's commands, as a front end for Berth");
  const dir = () => new Option('--dir <folder>', 'default: /usr/local/bin for root, and else ~/.local/bin');
  slurm
    .command('install')
    .description('add sbatch, srun, squeue, sacct, scancel, sinfo and scontrol')
    .addOption(dir())
    .action(lazily('slurm', 'install'));
  slurm.command('uninstall').description('remove them').addOption(dir()).action(lazily('slurm', 'uninstall'));
  berth.command('env').description('print shell exports for clients: eval "$(berth env)"').action(lazily('env'));
  berth
    .command('token')
    .description('print a new token, or list or revoke tokens')
    .argument('[user]', 'whose it is (default: yours)')
    .option('--revoke-others', "end all the user's other tokens")
    .option('--ttl <duration>', 'how long it lasts, as in 12h or 90d (default: until it is revoked)')
    .addOption(new Option('--list', 'list the valid tokens').conflicts(['ttl', 'revokeOthers', 'revoke']))
    .addOption(new Option('--revoke <id>', 'end one token').conflicts(['ttl', 'revokeOthers']))
    .addOption(json())
    .action(lazily('token'));
  berth
    .command('login')
    .description('remember a Berth on another machine; reads the token from stdin')
    .argument('<url>')
    .option('--ca <file>', "for HTTPS with Berth's own certificate: the ca.crt from its home")
    .action(lazily('login'));
  berth
    .command('whoami')
    .description('show your user, and which Berth you use')
    .addOption(json())
    .action(lazily('whoami'));
  berth
    .command('completion')
    .description('print a completion script: eval "$(berth completion bash)"')
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh', 'fish']))
    .action(lazily('completion'));
  berth
    .command('__complete', { hidden: true })
    .argument('<line>')
    .argument('[replaced]')
    .action(lazily('completion', 'complete'));
}
