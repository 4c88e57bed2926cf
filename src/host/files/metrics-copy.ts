import { type FileHandle, open, readFile, writeFile } from 'node:fs/promises';
import { ignoreMissing } from '../../model/refusal.js';
import { MIB } from '../../model/units.js';
import { LiveContainerView } from './container-view.js';
import type { Layout } from './layout.js';
import type { Scratch } from './scratch.js';

/** How much of each end of the copy is compared with the file, to tell whether the job has written the file anew. */
const COMPARED = 4096;

/**
 * Appends what is new in a job's metrics file to a copy, which only ever grows and so can be shipped as a log is. A
 * file that has been written anew is appended whole. The copy stops one byte past `limit`.
 */
export async function copyMetrics(path: string, layout: Layout, scratch: Scratch, limit: number): Promise<void> {
  const view = new LiveContainerView(layout);
  const entry = await view.look(path);
  if (entry.type !== 'file' || entry.size === 0) return;
  const file = await view.open(entry.location);
  try {
    const copy = await open(scratch.log('metrics'), 'a+');
    try {
      await append(file, copy, scratch.metricsRecord, limit);
    } finally {
      await copy.close();
    }
  } finally {
    await file.close();
  }
}

/** The file at `record` says where in the copy the present file begins, so that a restarted runner can go on. */
async function append(file: FileHandle, copy: FileHandle, record: string, limit: number): Promise<void> {
  let { size: end } = await copy.stat();
  if (end > limit) return;
  let start = Math.min(Number((await readFile(record, 'utf8').catch(ignoreMissing)) ?? 0), end);
  if (!(await beginsWithCopy(file, copy, start, end - start))) {
    await copy.appendFile('\n');
    start = end += 1;
    await writeFile(record, String(start));
  }
  // The size is read once, or a file that grows fast enough would never end.
  const last = Math.min(start + (await file.stat()).size, limit + 1);
  while (end < last) {
    const bytes = await bytesAt(file, end - start, Math.min(last - end, MIB));
    if (bytes.length === 0) return;
    await copy.appendFile(bytes);
    end += bytes.length;
  }
}

async function beginsWithCopy(file: FileHandle, copy: FileHandle, start: number, copied: number): Promise<boolean> {
  const length = Math.min(copied, COMPARED);
  for (const at of new Set([0, copied - length]))
    if (!(await bytesAt(file, at, length)).equals(await bytesAt(copy, start + at, length))) return false;
  return true;
}

async function bytesAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read({ buffer: Buffer.allocUnsafe(length), position });
  return buffer.subarray(0, bytesRead);
}
