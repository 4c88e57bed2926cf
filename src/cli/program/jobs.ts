import { type Command, Option } from 'commander';
import { withJobFlags, withResourceFlags, withResumingFlags } from './job-flags.js';
import { addLogsCommand } from './logs.js';
import { addNotifyCommands, notifyFlag } from './notify.js';
import { collect, json, lazily } from './parts.js';

export function addJobCommands(berth: Command): void {
  withJobFlags(berth.command('run'))
    .summary('run a container, or reuse an identical run')
    .description(
      "Runs a container, or reuses an identical run. Exits with the container's code, or 125 if Berth failed.",
    )
    .option('-t, --tty', 'give it a terminal; with -i, a throwaway container to type in')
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
  withResumingFlags(withResourceFlags(berth.command('rerun')))
    .description('run an exact duplicate and compare the outputs, or go on from a checkpoint')
    .argument('<id>')
    .option('--resume', 'go on from the last checkpoint of a job that has ended')
    .option('--out <DEST>', 'copy the output to this folder')
    .option('--secret <FILE:/path>', 'each secret that the job had', collect)
    .addOption(notifyFlag())
    .option('-d, --detach', 'print the uuid and return')
    .addOption(json())
    .action(lazily('rerun'));
  berth
    .command('submit')
    .description('submit requests from JSON, JSON Lines or YAML files (- for stdin)')
    .argument('<file...>')
    .option('--name <name>', 'a name for the batch that they make')
    .addOption(notifyFlag())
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
    .option('--status <status,...>', 'such as running, queued or failed')
    .option('--user <name>', "for an admin: one user's")
    .option('--name <text>', 'whose name has this text, in any case')
    .option('--runner <name>', 'that run or ran there')
    .option('--since <age>', 'submitted at most this long ago, as in 2h')
    .option('--older-than <age>', 'submitted longer ago than this')
    .addOption(
      new Option('--csv', "a batch's parameters, status and last metrics, for a spreadsheet").conflicts([
        'last',
        'quiet',
        'status',
        'user',
        'name',
        'runner',
        'since',
        'olderThan',
        'json',
      ]),
    )
    .addOption(json())
    .action(lazily('ps'));
  berth
    .command('queue')
    .description("show everybody's running and queued jobs, and when they will start")
    .addOption(json())
    .action(lazily('queue'));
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
    .command('forget')
    .description('withdraw the results of requests or batches from reuse')
    .argument('<id...>')
    .addOption(json())
    .action(lazily('forget'));
  addLogsCommand(berth);
  addNotifyCommands(berth);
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
    const command = berth.command(verb).description(description).argument('<id...>');
    if (verb === 'kill') command.option('-s, --signal <signal>', 'only send this signal; the job goes on');
    command.addOption(json()).action(lazily('steer', verb));
  }
}
