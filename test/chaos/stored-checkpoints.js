import { uptime } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { persistently } from './retry.js';

const LOOK_MS = 1000;

/** Follows a job's checkpoints until it ends. Gives each one that was seen, with the last time at which it was the newest. */
export async function watchCheckpoints(client, job) {
  const seen = new Map();
  for (; !job.hasEnded; await sleep(LOOK_MS)) {
    const newestAt = uptime();
    const { checkpoint } = await persistently(() => client.show(job.uuid));
    if (checkpoint) seen.set(checkpoint.collection_uuid, { container_uuid: checkpoint.container_uuid, newestAt });
  }
  return [...seen.values()];
}
