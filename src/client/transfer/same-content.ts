import { lstat, open, readlink, stat } from 'node:fs/promises';
import { hasCode } from '../../model/refusal.js';
import { MIB } from '../../model/units.js';

/** Whether `local` holds what the staged file or link holds. A local link to an identical file counts. */
export async function sameContent(staged: string, local: string): Promise<boolean> {
  try {
    const info = await lstat(staged);
    if (info.isSymbolicLink()) return (await readlink(staged)) === (await readlink(local));
    const other = await stat(local);
    return other.isFile() && other.size === info.size && (await sameBytes(staged, local, info.size));
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EINVAL', 'ELOOP', 'EACCES')) return false;
    throw error;
  }
}

async function sameBytes(first: string, second: string, size: number): Promise<boolean> {
  const length = Math.min(size, MIB);
  const [ours, theirs] = [Buffer.allocUnsafe(length), Buffer.allocUnsafe(length)];
  const one = await open(first);
  try {
    const other = await open(second);
    try {
      for (let at = 0; at < size; ) {
        const [a, b] = await Promise.all([one.read(ours, 0, length, at), other.read(theirs, 0, length, at)]);
        const count = Math.min(a.bytesRead, b.bytesRead);
        if (count === 0 || ours.compare(theirs, 0, count, 0, count) !== 0) return false;
        at += count;
      }
      return true;
    } finally {
      await other.close();
    }
  } finally {
    await one.close();
  }
}
