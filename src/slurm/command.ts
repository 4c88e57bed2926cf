import { writeSync } from 'node:fs';
import { hasCode, messageOf } from '../model/refusal.js';

/** The release of Slurm whose commands these follow. */
export const SLURM_VERSION = 'slurm 22.05.8';
/** Slurm's exit code for a command line that it cannot read. */
export const BAD_USAGE = 255;

/** An error with Slurm's own exit code. One that `isBare` is printed without the command's name. */
export class SlurmError extends Error {
  constructor(
    message: string,
    readonly exitCode = 1,
    readonly isBare = false,
  ) {
    super(message);
  }
}

let commandName = '';

/** As with any Unix tool, a closed pipe ends the command quietly. */
export const quitOnWriteError = (error: unknown): never => process.exit(hasCode(error, 'EPIPE') ? 141 : 1);

/** Setting `process.stdout` up takes milliseconds, so that is left for a stream that cannot take all at once. */
export function print(lines: readonly string[]): undefined {
  const bytes = Buffer.from(lines.map((line) => `${line}\n`).join(''));
  let written = 0;
  try {
    while (written < bytes.length) written += writeSync(1, bytes, written);
  } catch (error) {
    if (!hasCode(error, 'EAGAIN')) quitOnWriteError(error);
    process.stdout.on('error', quitOnWriteError).write(bytes.subarray(written));
  }
}

export const say = (message: string) => void process.stderr.write(`${commandName}: ${printable(message)}\n`);

/** A user's text, such as a job's name, must not reach a terminal as a control sequence, or a parser as a new line. */
export const printable = (text: string) => text.replace(/\p{Cc}/gu, '?');

export function runCommand(name: string, command: (words: string[]) => Promise<number | undefined>): void {
  commandName = name;
  command(process.argv.slice(2)).then(
    (code) => {
      process.exitCode = code ?? 0;
    },
    (error) => {
      if (error instanceof SlurmError && error.isBare) process.stderr.write(`${error.message}\n`);
      else for (const line of messageOf(error).split('\n')) say(`error: ${line}`);
      process.exit(error instanceof SlurmError ? error.exitCode : 1);
    },
  );
}
