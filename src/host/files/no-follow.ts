import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { invalid } from '../../model/refusal.js';

// Node has no `openat`. A name under /proc/self/fd/N is looked up in the very folder that N was opened on.

/** Linux's flag for a descriptor that only names a file. Opening with it neither waits on a FIFO nor wakes a device. */
const O_PATH = 0o10000000;

const pathOf = ({ fd }: FileHandle) => `/proc/self/fd/${fd}`;

/** Walks from `root` down through the named folders, following no link, and calls `use` with a path to the last one. */
export async function inFolder<T>(root: string, names: string[], use: (folder: string) => Promise<T>): Promise<T> {
  const flags = O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW;
  let folder = await open(root, flags);
  try {
    for (const name of names) {
      const parent = folder;
      folder = await open(`${pathOf(parent)}/${name}`, flags);
      await parent.close();
    }
    return await use(pathOf(folder));
  } finally {
    await folder.close();
  }
}

/** Opens a regular file for reading, and refuses a link, a FIFO or a device without opening it. */
export async function openFile(path: string): Promise<FileHandle> {
  const entry = await open(path, O_PATH | constants.O_NOFOLLOW);
  try {
    if (!(await entry.stat()).isFile()) throw invalid('it is no longer a regular file');
    // The job may hold a lease on the file, for which a blocking open would wait.
    return await open(pathOf(entry), constants.O_RDONLY | constants.O_NONBLOCK);
  } finally {
    await entry.close();
  }
}
