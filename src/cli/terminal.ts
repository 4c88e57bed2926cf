import { InvalidInputError } from '../client/errors.js';
import type { Client } from '../client/sdk/client.js';
import type { Job } from '../model/records/records.js';
import { invalid, messageOf } from '../model/refusal.js';
import { ATTACH_COMMAND } from '../model/runners/attach-command.js';
import { BERTH_FAILED, say, shortId } from './output.js';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** These would leave the container with no client, or with several containers for one terminal. */
const CONFLICTS = ['detach', 'preview', 'nodes', 'preemptible', 'requeue', 'attempts'] as const;

type TerminalFlags = { interactive?: boolean } & Partial<Record<(typeof CONFLICTS)[number], unknown>>;

export function checkTerminal(image: string, flags: TerminalFlags): void {
  if (/^\d{1,5}([:-]\d+)*$/.test(image)) throw invalid(`-t: asks for a terminal; for a time limit use --timeout`);
  const conflict = CONFLICTS.find((name) => flags[name]);
  if (conflict)
    throw invalid(
      `-t: cannot go with --${conflict}; for a shell that outlives this command, use "berth workspace start"`,
    );
  if (flags.interactive && !process.stdin.isTTY) throw invalid('-t: stdin is not a terminal; leave out -t');
}

/** Waits for a job's turn, joins its terminal to this one, and returns the job once it has ended. */
export async function attachTerminal(client: Client, uuid: string, { interactive }: TerminalFlags): Promise<Job> {
  const kill = () => client.kill(uuid).catch((error) => say(messageOf(error)));
  const leave = () => void kill().then(() => process.exit(BERTH_FAILED));
  for (const name of ENDING_SIGNALS) process.once(name, leave);
  try {
    if (!(await hasStarted(client, uuid)) || !(await session(client, uuid, Boolean(interactive), kill))) {
      // A short command ends before a session can open, and its output is in the log.
      for await (const { stream, data } of client.logs(uuid, { follow: true })) process[stream].write(data);
    }
    await client.wait(uuid);
    return await client.settled(uuid);
  } finally {
    for (const name of ENDING_SIGNALS) process.off(name, leave);
  }
}

async function hasStarted(client: Client, uuid: string): Promise<boolean> {
  let said: string | null = null;
  for await (const { status, waiting_reason } of client.watch(uuid)) {
    if (status === 'running') return true;
    if (waiting_reason && waiting_reason !== said) say(`${shortId(uuid)}: ${waiting_reason}`);
    said = waiting_reason;
  }
  return false;
}

/** False if the session was refused. */
async function session(client: Client, uuid: string, isRaw: boolean, kill: () => Promise<unknown>): Promise<boolean> {
  const { stdin, stdout } = process;
  if (isRaw) stdin.setRawMode(true);
  try {
    await client.exec(uuid, [ATTACH_COMMAND], { stdout, terminal: stdout, stdin: isRaw ? stdin : undefined });
    return true;
  } catch (error) {
    if (error instanceof InvalidInputError) return false;
    say(`the job is ended, since its terminal is lost: ${messageOf(error)}`);
    await kill();
    return true;
  } finally {
    if (isRaw) stdin.setRawMode(false).destroy();
  }
}
