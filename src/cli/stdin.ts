import { createWriteStream, rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Client } from '../client/sdk/client.js';
import { invalid } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';
import { withProgress } from './progress.js';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export function requirePipedStdin(): void {
  if (process.stdin.isTTY)
    throw invalid(
      '-i: stdin is a terminal; pipe or redirect the input, or use "berth run -it" to type to the container',
    );
}

/** Stores all of stdin, and returns its mount. The file's name is fixed, so that the same bytes give the same key. */
export async function mountStdin(client: Client): Promise<Mount> {
  const folder = await mkdtemp(join(tmpdir(), 'berth-stdin-'));
  function cleanUp(signal?: NodeJS.Signals): void {
    for (const name of ENDING_SIGNALS) process.off(name, cleanUp);
    rmSync(folder, { recursive: true, force: true });
    if (signal) process.kill(process.pid, signal);
  }
  for (const name of ENDING_SIGNALS) process.on(name, cleanUp);
  try {
    const file = join(folder, 'stdin');
    await pipeline(process.stdin, createWriteStream(file));
    const { portable_data_hash } = await withProgress('stdin', (transfer) => client.put(file, transfer));
    return { kind: 'collection', portable_data_hash, path: '/stdin' };
  } finally {
    cleanUp();
  }
}
