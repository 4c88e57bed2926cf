import { once } from 'node:events';
import type { Client } from '../client/sdk/client.js';
import type { Job } from '../model/records/records.js';
import { messageOf } from '../model/refusal.js';
import { fetchCommand, sayGoesOn, tellIfLeft } from './fetch-hint.js';
import { BERTH_FAILED, say, shortId } from './output.js';
import { ownOutput } from './output-flags.js';
import { tellProspect } from './prospect.js';

/** A waiting reason is printed only if the wait lasts longer than this. */
const QUIET_MS = 500;

/** Copies a job's log to this process's own streams. `toStderr` keeps stdout free for a record. */
export async function copyLogs(
  client: Client,
  id: string,
  options: { follow: boolean; signal?: AbortSignal; toStderr?: boolean },
) {
  for await (const { stream, data } of client.logs(id, options)) {
    const target = options.toStderr ? process.stderr : process[stream];
    if (!target.write(data)) await once(target, 'drain');
  }
}

/** Follows a request until it is Final: shows its log and waiting reason, and forwards Ctrl-C. */
export function attach(client: Client, uuid: string, toStderr: boolean): Promise<Job> {
  const { destination } = ownOutput;
  const tell = () => sayGoesOn(uuid, destination ? [fetchCommand(uuid, destination)] : []);
  return tellIfLeft(tell, ['SIGHUP'], () => follow(client, uuid, toStderr));
}

async function follow(client: Client, uuid: string, toStderr: boolean): Promise<Job> {
  const stopListening = passOnInterrupts(client, uuid);
  const leave = new AbortController();
  const logs = copyLogs(client, uuid, { follow: true, signal: leave.signal, toStderr }).catch((error) => {
    if (!leave.signal.aborted) throw error;
  });
  const ending = narrate(client, uuid, leave.signal).then((job) => {
    // The container keeps running because another request shares it.
    if (job.container?.finished_at === null && job.container.priority > 0) leave.abort();
    return job;
  });
  try {
    const [job] = await Promise.all([ending, logs]);
    // A cancelled request is Final at once, and gets its output and its last checkpoint when its container has ended.
    return job.container?.finished_at === null ? await client.settled(uuid) : job;
  } finally {
    leave.abort();
    stopListening();
  }
}

async function narrate(client: Client, uuid: string, signal: AbortSignal): Promise<Job> {
  let latest: Job | undefined;
  let pending: NodeJS.Timeout | undefined;
  let announced = 0;
  let stopForecasting = () => {};
  try {
    for await (latest of client.watch(uuid, { signal })) {
      clearTimeout(pending);
      stopForecasting();
      if (latest.status === 'queued') stopForecasting = tellProspect(client, uuid);
      if (latest.attempts.length > announced) announceAttempt(latest);
      announced = latest.attempts.length;
      const news =
        latest.waiting_reason ?? (latest.status === 'held' || latest.status === 'paused' ? latest.status : null);
      if (news) pending = setTimeout(() => say(`${shortId(uuid)}: ${news}`), QUIET_MS);
    }
  } finally {
    clearTimeout(pending);
    stopForecasting();
  }
  return latest as Job;
}

/**
 * The first interrupt cancels, the second kills, and the third exits the CLI. A closed terminal leaves the job running.
 */
function passOnInterrupts(client: Client, uuid: string): () => void {
  let count = 0;
  const onInterrupt = () => {
    count += 1;
    if (count > 2) process.exit(BERTH_FAILED);
    say(count === 1 ? 'cancelling; interrupt again to kill it' : 'killing it');
    client[count === 1 ? 'cancel' : 'kill'](uuid).catch((error) => say(messageOf(error)));
  };
  process.on('SIGINT', onInterrupt).on('SIGTERM', onInterrupt);
  return () => void process.off('SIGINT', onInterrupt).off('SIGTERM', onInterrupt);
}

function announceAttempt({ uuid, attempts }: Job): void {
  const checkpoint = attempts.at(-1)?.resumed_from;
  if (!checkpoint || (attempts.at(-1)?.state === 'Complete' && attempts.at(-1)?.reused)) return;
  const ending = attempts.at(-2)?.failure;
  const resuming = `attempt ${attempts.length} goes on from the checkpoint of ${checkpoint.saved_at.slice(0, 19)}Z`;
  say(`${shortId(uuid)}: ${ending ? `${ending.message}; ` : ''}${resuming}`);
}
