import { CommanderError } from 'commander';
import { createProgram } from '../../src/cli/program/index.js';

/** Parses a command line without running it. `said` is what went to stderr. */
export function parseCommandLine(line: string) {
  const result = { said: '', options: undefined, args: undefined };
  const disarm = (command) => {
    command.configureOutput({ writeErr: (text) => (result.said += text) });
    if (command.commands.length === 0)
      command.action(() => void Object.assign(result, { options: command.opts(), args: command.args }));
    command.commands.forEach(disarm);
    return command;
  };
  try {
    disarm(createProgram()).parse(line.split(' '), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
  }
  return result;
}
