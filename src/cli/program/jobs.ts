import { type Command, Option } from 'commander';
import { collect, json, lazily } from './parts.js';

export function addJobCommands(berth: Command): void {
  withJobFlags(berth.command('run'))
    .summary('run a container, or reuse an identical run')
    .description(
      "Runs a container, or reuses an identical run. Exits with the container's code, or 125 if Berth failed.",
    )
    .option('--nodes <n>', 'start this many containers together, on the overlay')
    .option('--ip-token <token>', 'run it at the address that "berth net reserve" gave')
    .option('--preview', 'show what would satisfy it, and hold it at priority 0')
    .addOption(new Option('--rm', 'has no effect: containers are always removed').hideHelp())
    .addOption(json())
    .action(lazily('run'));
  withJobFlags(berth.command('sweep'))
    .summary('run a job for each value, or for each file')
    .description('Runs a job for each combination. A value is the variable NAME, and replaces {NAME} in the command.')
    .option('--values <NAME=A,B>', 'values, or whole numbers as in SEED=1..10', collect)
    .option('--files <FOLDER:/path>', 'mount each entry of the folder under the path, as $FILE and {FILE}')
    .addOption(json())
    .action(lazily('sweep'));
  berth
    .command('rerun')
    .description('run an exact duplicate, and say whether the output is the same')
    .argument('<id>')
    .option('-d, --detach', 'print the uuid and return')
    .addOption(json())
    .action(lazily('rerun'));
  berth
    .command('submit')
    .description('submit requests from JSON, JSON Lines or YAML files (- for stdin)')
    .argument('<file...>')
    .option('--name <name>', 'a name for the batch that they make')
    .option('--dry-run', 'only check them')
    .addOption(json())
    .action(lazily('submit'));
  berth
    .command('ps')
    .description('list unfinished requests, or all of a batch')
    .argument('[batch]')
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
    .command('why')
    .description('explain why a request waits, failed or was not reused')
    .argument('<id>')
    .addOption(json())
    .action(lazily('why'));
  berth
    .command('logs')
    .description("print a job's stdout and stderr")
    .argument('<id>')
    .option('-f, --follow', 'keep printing until it ends')
    .action(lazily('logs'));
  berth
    .command('wait')
    .description('wait for requests or batches; exits 0 only if all succeeded')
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
    ['cancel', 'end requests or batches; their containers get TERM, a grace time, then KILL'],
    ['kill', 'cancel with no grace time'],
    ['pause', 'freeze jobs'],
    ['resume', 'let paused jobs go on'],
  ] as const) {
    berth.command(verb).description(description).argument('<id...>').addOption(json()).action(lazily('steer', verb));
  }
}

/** Adds the flags that apply to any container. */
export function withContainerFlags(command: Command): Command {
  return command
    .option('-d, --detach', 'return at once')
    .option('-e, --env <NAME=VALUE>', 'set a variable; NAME alone passes yours on', collect)
    .option('-w, --workdir <dir>', 'working directory in the container')
    .option('--entrypoint <program>', "replace the image's ENTRYPOINT")
    .option('--in <SRC:/path>', "mount a local file or folder, a collection, or a request's output", collect)
    .option('--cpus <n>', 'cores; 0 for no limit')
    .option('-m, --memory <size>', 'memory, such as 512m or 4g')
    .option('--gpus <which>', 'a count, a MIG profile, or count=,model=,memory=,profile=,device=')
    .option('--shm-size <size>', 'size of /dev/shm')
    .option('--pids-limit <n>', 'most processes and threads')
    .option('--overlay', 'give it a network, which has to be the overlay')
    .option('--api', "give it a network, and a token for Berth's API")
    .option('--partition <name>', 'run it in one of these partitions', collect)
    .option('--runner <name>', 'run it on this runner')
    .option('--numa-node <n>', 'pin its cores and memory to this node')
    .option('--priority <n>', '0 to 1000 (default: 500)')
    .option('--timeout <duration>', 'stop it after running this long, such as 2h');
}

/** Adds the flags that `run` and `sweep` share. */
function withJobFlags(command: Command): Command {
  return withContainerFlags(command.argument('<image>').argument('[command...]').passThroughOptions())
    .option('--out <[DEST:]/path>', 'keep this folder as the output, and copy it to DEST', collect)
    .option('--glob <pattern>', 'keep only the matching part of the output', collect)
    .option('--secret <FILE:/path>', 'mount a text file that is never stored with the job or shown', collect)
    .option('--network', 'give it a network; it has none otherwise')
    .option('--host-folders', "mount the runner's host folders, such as /shared; it is then never reused")
    .option('--preemptible', 'let a higher priority stop it; it then runs again')
    .option('--after <id>', 'wait until this request has succeeded', collect)
    .option('--not-before <time>', 'wait until then, such as 2030-01-31T02:00:00Z')
    .option('--name <name>', 'a name to find it by')
    .option('--attempts <n>', 'most containers to try (default: 3)')
    .option('--retry-on <codes>', 'exit codes that are worth another attempt, such as 1,75')
    .option('--no-reuse', 'run it even if the result exists')
    .option('--only-reuse', 'fail rather than start a container');
}
