import { ClientContext } from '../client/sdk/context.js';
import { type ExecOptions, execIn } from '../client/sdk/sessions.js';
import { api, PATIENCE } from './api.js';
import { JOB_PROGRAM } from './job/spec.js';

export const execInJob = (uuid: string, command: string[], options: ExecOptions) =>
  execIn(new ClientContext(api(), PATIENCE.retryTimeoutMs), uuid, command, options);

/** Has a running job's own program do something, from inside its container. */
export const askJob = (uuid: string, words: string[], options: ExecOptions = {}) =>
  execInJob(uuid, [JOB_PROGRAM, ...words], { stderr: process.stderr, ...options });

/** Runs a session with this process's terminal, whose keys then all go to the job. */
export async function withTerminal(session: (options: ExecOptions) => Promise<number>): Promise<number> {
  const { stdin, stdout } = process;
  stdin.setRawMode(true);
  try {
    return await session({ stdin, stdout, terminal: stdout });
  } finally {
    stdin.setRawMode(false).destroy();
  }
}
