import { open } from 'node:fs/promises';

const waiting = new Set<string>();

/**
 * Has the disk start on a staged file, one file at a time, and does not wait. Unmounting an overlay flushes the whole
 * file system under it, so Docker would otherwise write all of a large input while the job waits to start.
 */
export function flushEarly(path: string): void {
  const isIdle = waiting.size === 0;
  waiting.add(path);
  if (isIdle) void flushAll();
}

async function flushAll(): Promise<void> {
  for (const path of waiting) {
    // The file may have been moved or removed since, and nothing depends on the flush.
    await open(path)
      .then((file) => file.datasync().finally(() => file.close()))
      .catch(() => {});
    waiting.delete(path);
  }
}
