#!/usr/bin/env node
import { CommanderError } from 'commander';
import { hasCode, messageOf } from '../model/refusal.js';
import { BERTH_FAILED, say } from './output.js';
import { createProgram } from './program/index.js';

// As with any Unix tool, a reader that has had enough ends the command quietly.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => process.exit(hasCode(error, 'EPIPE') ? 141 : 1));
}

const program = createProgram();
try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) say(messageOf(error));
  // A job's own exit codes belong to `run`, so its failures need one that stands apart.
  const failure = ['run', 'rerun', 'exec'].includes(String(program.args[0])) ? BERTH_FAILED : 1;
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : failure;
}
