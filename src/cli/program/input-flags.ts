import type { Command } from 'commander';
import { collect } from './parts.js';

export function withInputFlags(command: Command): Command {
  return command.option(
    '--in <SRC:/path>',
    "mount a local file or folder, a collection, or a request's output",
    collect,
  );
}
