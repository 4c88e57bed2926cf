import { CommanderError } from 'commander';
import { cleanUpOnSignals } from '../client/transfer/staging.js';
import { hasCode, messageOf } from '../model/refusal.js';
import { BERTH_FAILED, say } from './output.js';
import { createProgram } from './program/index.js';

// As with any Unix tool, a closed pipe (as from `head`) ends the command quietly.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => process.exit(hasCode(error, 'EPIPE') ? 141 : 1));
}

cleanUpOnSignals();

const program = createProgram();
program.parseAsync().catch((error: unknown) => {
  if (!(error instanceof CommanderError)) say(messageOf(error));
  // These commands pass on the job's exit code, so Berth's own failures need a distinct one.
  const failure = ['run', 'rerun', 'exec', 'ssh'].includes(String(program.args[0])) ? BERTH_FAILED : 1;
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : failure;
});
