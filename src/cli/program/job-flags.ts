import type { Command } from 'commander';
import { withForeignFlags } from './foreign-flags.js';
import { withInputFlags } from './input-flags.js';
import { notifyFlag } from './notify.js';
import { collect } from './parts.js';

/** Adds the flags that apply to any container. */
export function withContainerFlags(command: Command): Command {
  return withInputFlags(withResourceFlags(withForeignFlags(command)))
    .option('-d, --detach', 'return at once')
    .option('-e, --env <NAME=VALUE>', 'set a variable; NAME alone passes yours on', collect)
    .option('--env-file <file>', 'set the variables in a file of NAME=VALUE lines', collect)
    .option('-l, --label <NAME=VALUE>', 'label the request and its Docker container', collect)
    .option('--ulimit <NAME=SOFT[:HARD]>', 'limit each process, such as nofile=4096', collect)
    .option('--tmpfs </path[:options]>', 'mount a folder in memory, such as /scratch:size=1g', collect)
    .option('--mount <type=tmpfs,...>', 'the same, with target=, tmpfs-size= and tmpfs-mode=', collect)
    .option(
      '-v, --volume </HOST:/path[:ro]>',
      "mount a folder of the runner's, such as one on the shared disk",
      collect,
    )
    .option('-u, --user <USER[:GROUP]>', "replace the image's USER, in a job without host folders")
    .option('-w, --workdir <dir>', 'working directory in the container')
    .option('--entrypoint <program>', "replace the image's ENTRYPOINT")
    .option('--overlay', 'give it a network, which has to be the overlay')
    .option('--api', "give it a network, and a token for Berth's API");
}

/** Adds the flags that `run` and `sweep` share. */
export function withJobFlags(command: Command): Command {
  return withResumingFlags(
    withContainerFlags(command.argument('<image>').argument('[command...]').passThroughOptions()),
  )
    .option('-i, --interactive', 'send stdin as a part of the job')
    .option('--checkpoint </path>', 'a folder that passes from each attempt to the next')
    .option('--metrics <file>', 'make curves of the name=value or JSON lines in this file, as of those in stdout')
    .option('--init', 'run an init as process 1, which reaps orphans')
    .option('--out <[DEST:]/path>', 'keep this folder as the output, and copy it to DEST', collect)
    .option('--glob <pattern>', 'keep only the matching part of the output', collect)
    .option('--secret <FILE:/path>', 'mount a text file that is never stored with the job or shown', collect)
    .option('--network', 'give it a network; it has none otherwise')
    .option('--host-folders', "mount the runner's host folders, such as /shared; it is then never reused")
    .option('--after <id>', 'wait until this request has succeeded', collect)
    .option('--not-before <time>', 'wait until then, such as 2030-01-31T02:00:00Z')
    .option('--name <name>', 'a name to find it by')
    .addOption(notifyFlag())
    .option('--attempts <n>', 'most containers to try (default: 3)')
    .option('--retry-on <codes>', 'exit codes that are worth another attempt, such as 1,75')
    .option('--no-reuse', 'run it even if the result exists')
    .option('--only-reuse', 'fail rather than start a container');
}

/** What a container gets, where and for how long. A rerun may change these. */
export function withResourceFlags(command: Command): Command {
  return command
    .option('--cpus <n>', 'cores; 0 for no limit')
    .option('-m, --memory <size>', 'memory, such as 512m or 4g')
    .option('--disk <size>', 'stop it if it writes more than this to disk, such as 20g')
    .option('--gpus <which>', 'a count, a MIG profile, or count=,model=,memory=,profile=,device=')
    .option('--shm-size <size>', 'size of /dev/shm')
    .option('--pids-limit <n>', 'most processes and threads')
    .option('--partition <name>', 'run it in one of these partitions', collect)
    .option('--runner <name>', 'run it on this runner')
    .option('--numa-node <n>', 'pin its cores and memory to this node')
    .option('--priority <n>', '0 to 1000 (default: 500)')
    .option('--timeout <duration>', 'stop it after running this long, such as 2h or 01:30:00')
    .option('--stop-signal <signal>', "what asks it to stop (default: the image's STOPSIGNAL, or TERM)")
    .option('--stop-timeout <duration>', 'from that signal until it is killed');
}

/** How a job is interrupted and goes on. A rerun may change these too. */
export function withResumingFlags(command: Command): Command {
  return command
    .option('--checkpoint-every <duration>', 'how often the checkpoint folder is saved (default: 10m)')
    .option('--requeue', 'at the time limit, queue again and go on from the checkpoint')
    .option('--signal <SIGNAL@duration>', 'send this signal so long before the time limit, such as USR1@2m')
    .option('--preemptible', 'let a higher priority stop it; it then runs again');
}
