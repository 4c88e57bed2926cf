import { readFile, stat } from 'node:fs/promises';
import { execa } from 'execa';

/** The bytes in the files under a folder. A hole in a sparse file is not counted, nor a folder that cannot be read. */
export async function bytesUnder(folder: string, signal: AbortSignal): Promise<number> {
  const find = execa('find', [folder, '-xdev', '-type', 'f', '-printf', '%s %b\\n'], {
    buffer: false,
    reject: false,
    stderr: 'ignore',
    cancelSignal: signal,
  });
  let total = 0;
  for await (const line of find) {
    const [size = 0, blocks = 0] = line.split(' ').map(Number);
    total += Math.min(size, blocks * 512);
  }
  return total;
}

/** As the kernel sees the folder's device. A virtual disk may claim to rotate whatever it is. */
export async function isOnSsd(folder: string): Promise<boolean> {
  const { dev } = await stat(folder);
  const device = `/sys/dev/block/${(dev >> 8) & 0xfff}:${(dev & 0xff) | ((dev >> 12) & 0xfff00)}`;
  // A partition has no queue of its own.
  const flags = ['queue', '../queue'].map((queue) => readFile(`${device}/${queue}/rotational`, 'utf8'));
  return (await Promise.any(flags).catch(() => '1')).trim() === '0';
}
