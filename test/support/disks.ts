import { mkdirSync, statfsSync } from 'node:fs';
import { execa } from 'execa';

/** Mounts a small file system in memory, so that no test fills the machine's own disk. It needs root. */
export async function mountSmallDisk(folder, options) {
  mkdirSync(folder, { recursive: true });
  await execa('mount', ['-t', 'tmpfs', '-o', `${options},mode=755`, 'none', folder]);
  return () => execa('umount', ['--lazy', folder]);
}

export function freeOn(folder) {
  const { bavail, bsize } = statfsSync(folder);
  return bavail * bsize;
}

/** Writes `filler` in the folder, as a program other than Berth would, so that only `left` bytes stay free. */
export function fillDisk(folder, left) {
  return execa('sh', ['-c', 'head -c "$0" /dev/zero >> "$1/filler"', String(freeOn(folder) - left), folder]);
}
