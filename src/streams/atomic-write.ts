import { chmod, open, rename, rm, writeFile } from 'node:fs/promises';

export interface AtomicWriteOptions {
  /** The file's permissions. Content is never on disk with wider ones; what a function made gets them afterwards. */
  mode?: number;
  /** Flushes the data to disk before the rename, so that a power cut cannot leave `path` empty. */
  flush?: boolean;
}

/**
 * Writes `PATH.partial` and renames it to `path`, so that no reader sees half a file. `content` is the data, or a
 * function that creates a file or folder at the temporary path. A failure removes the temporary and leaves `path` as
 * it was. Two writes to one path must not overlap.
 */
export async function writeAtomically(
  path: string,
  content: string | Uint8Array | ((temporary: string) => Promise<unknown>),
  { mode, flush = false }: AtomicWriteOptions = {},
): Promise<void> {
  const temporary = `${path}.partial`;
  const removeTemporary = () => rm(temporary, { recursive: true, force: true });
  // A crash may have left one behind.
  await removeTemporary();
  try {
    if (typeof content === 'function') {
      await content(temporary);
      if (flush) await flushToDisk(temporary);
      if (mode !== undefined) await chmod(temporary, mode);
    } else {
      await writeFile(temporary, content, { mode, flag: 'wx', flush });
    }
    await rename(temporary, path);
  } catch (error) {
    await removeTemporary();
    throw error;
  }
}

async function flushToDisk(path: string): Promise<void> {
  const file = await open(path, 'r');
  await file.sync().finally(() => file.close());
}
