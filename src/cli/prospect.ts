import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../client/sdk/client.js';
import { say, shortId } from './output.js';

const FIRST_MS = 1500;
const AGAIN_MS = 60_000;
/** The expected start is said again if it moves by this part of the wait. */
const NOTABLE_SHIFT = 0.25;

/** Says when a queued job is expected to start, and again if that changes much. Returns a function that ends this. */
export function tellProspect(client: Client, uuid: string): () => void {
  const stop = new AbortController();
  // A job's wait does not depend on this, and an older Berth has no such route.
  keepTelling(client, uuid, stop.signal).catch(() => {});
  return () => stop.abort();
}

async function keepTelling(client: Client, uuid: string, signal: AbortSignal): Promise<void> {
  let told: number | null | undefined;
  for (let pause = FIRST_MS; ; pause = AGAIN_MS) {
    await sleep(pause, undefined, { signal });
    const { expected_start, reasons } = await client.sharing.prospect(uuid, { signal });
    const start = expected_start === null ? null : Date.parse(expected_start);
    const isNews =
      start && told ? Math.abs(start - told) > Math.max(NOTABLE_SHIFT * (told - Date.now()), AGAIN_MS) : start !== told;
    if (!isNews || reasons.length === 0) continue;
    for (const reason of told === undefined ? reasons : reasons.slice(0, 1)) say(`${shortId(uuid)}: ${reason}`);
    told = start;
  }
}
