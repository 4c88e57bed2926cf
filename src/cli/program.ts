import { Command, Option } from 'commander';
import { VERSION } from '../workers/version.js';

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Loads a command's file only when it is run, so that `berth --help` starts as fast as Node does. */
function lazily(file: string, name = file) {
  return async (...args: unknown[]) => {
    const commands = (await import(`./commands/${file}.js`)) as Record<string, (...args: unknown[]) => Promise<void>>;
    await commands[name]?.(...args);
  };
}

const json = () => new Option('--json', "print the API's own records");
const config = () => new Option('--config <file>', 'settings, in YAML (default: config.yaml in BERTH_HOME)');

export function createProgram(): Command {
  const berth = new Command('berth')
    .description('Runs containers on your machines, and never computes the same thing twice.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'berth:')) })
    .addHelpText('after', '\nAn ID is a uuid, the end of one, or a name.');
  addJobCommands(berth.commandsGroup('Jobs:'));
  addDataCommands(berth.commandsGroup('Data:'));
  addServiceCommands(berth.commandsGroup('Service:'));
  return berth;
}

function addJobCommands(berth: Command): void {
  berth
    .command('run')
    .summary('run a container, or reuse an identical run')
    .description(
      "Runs a container, or reuses an identical run. Exits with the container's code, or 125 if Berth failed.",
    )
    .argument('<image>')
    .argument('[command...]')
    .passThroughOptions()
    .option('-d, --detach', "print the request's uuid and return")
    .option('-e, --env <NAME=VALUE>', 'set a variable; NAME alone passes yours on', collect)
    .option('-w, --workdir <dir>', 'working directory in the container')
    .option('--entrypoint <program>', "replace the image's ENTRYPOINT")
    .option('--in <SRC:/path>', 'mount a local file or folder, or a collection, read-only', collect)
    .option('--out <[DEST:]/path>', 'keep this folder as the output, and copy it to DEST', collect)
    .option('--cpus <n>', 'cores; 0 for no limit')
    .option('-m, --memory <size>', 'memory, such as 512m or 4g')
    .option('--shm-size <size>', 'size of /dev/shm')
    .option('--pids-limit <n>', 'most processes and threads')
    .option('--network', 'give it a network; it has none otherwise')
    .option('--name <name>', 'a name to find it by')
    .option('--priority <n>', '0 to 1000 (default: 500)')
    .option('--attempts <n>', 'most containers to try (default: 3)')
    .option('--retry-on <codes>', 'exit codes that are worth another attempt, such as 1,75')
    .option('--timeout <duration>', 'stop it after running this long, such as 2h')
    .option('--no-reuse', 'run it even if the result exists')
    .option('--only-reuse', 'fail rather than start a container')
    .option('--preview', 'show what would satisfy it, and hold it at priority 0')
    .addOption(new Option('--rm', 'has no effect: containers are always removed').hideHelp())
    .addOption(json())
    .action(lazily('run'));
  berth
    .command('submit')
    .description('submit requests from JSON, JSON Lines or YAML files (- for stdin)')
    .argument('<file...>')
    .addOption(json())
    .action(lazily('submit'));
  berth
    .command('ps')
    .description('list unfinished requests')
    .option('-a, --all', 'finished ones too')
    .option('-n, --last <n>', 'at most this many, newest first', '100')
    .option('-q, --quiet', 'only uuids')
    .addOption(json())
    .action(lazily('ps'));
  berth
    .command('show')
    .description('show a request and its container')
    .argument('<id>')
    .addOption(json())
    .action(lazily('show'));
  berth
    .command('logs')
    .description("print a job's stdout and stderr")
    .argument('<id>')
    .option('-f, --follow', 'keep printing until it ends')
    .action(lazily('logs'));
  berth
    .command('wait')
    .description('wait for requests; exits 0 only if all succeeded')
    .argument('<id...>')
    .addOption(json())
    .action(lazily('wait'));
  berth
    .command('priority')
    .description('set a priority from 0 (hold) to 1000')
    .argument('<id>')
    .argument('<priority>')
    .addOption(json())
    .action(lazily('steer', 'priority'));
  for (const [verb, description] of [
    ['cancel', 'end requests; their containers get TERM, a grace time, then KILL'],
    ['kill', 'cancel with no grace time'],
    ['pause', 'freeze jobs'],
    ['resume', 'let paused jobs go on'],
  ] as const) {
    berth.command(verb).description(description).argument('<id...>').addOption(json()).action(lazily('steer', verb));
  }
}

function addDataCommands(berth: Command): void {
  berth
    .command('put')
    .description('store a file or folder, and print its hash')
    .argument('<path>')
    .option('--name <name>', "a name to find it by (default: the path's last part)")
    .addOption(json())
    .action(lazily('put'));
  berth
    .command('get')
    .description("fetch a collection or a request's output; ID/path fetches a part")
    .argument('<id>')
    .argument('<dest>')
    .action(lazily('get'));
  berth
    .command('ls')
    .description("list the files of a collection or a request's output; without ID, your collections")
    .argument('[id]')
    .addOption(json())
    .action(lazily('ls'));
}

function addServiceCommands(berth: Command): void {
  berth
    .command('up')
    .description('start Temporal, the control process and a runner')
    .option('-d, --detach', 'return once it is up')
    .option('--listen <host:port>', 'where the API listens (default: 127.0.0.1:7780)')
    .option('--no-runner', 'run no jobs on this machine')
    .addOption(config())
    .action(lazily('up'));
  berth.command('down').description('stop Berth; running containers keep running').action(lazily('down'));
  berth
    .command('doctor')
    .description('check what Berth needs')
    .addOption(config())
    .addOption(json())
    .action(lazily('doctor'));
  berth.command('env').description('print shell exports for clients: eval "$(berth env)"').action(lazily('env'));

  const user = berth.command('user').description('add and list users');
  user
    .command('add')
    .description("add a user, and print the user's token")
    .argument('<name>')
    .option('--admin', 'who may see and steer everything')
    .addOption(json())
    .action(lazily('user', 'add'));
  user.command('ls').description('list users').addOption(json()).action(lazily('user', 'ls'));
  berth
    .command('token')
    .description('print a new token')
    .argument('[user]', 'whose it is (default: yours)')
    .option('--revoke-others', "end all the user's other tokens")
    .action(lazily('token'));
  berth
    .command('login')
    .description('remember a Berth on another machine; reads the token from stdin')
    .argument('<url>')
    .action(lazily('login'));
}
