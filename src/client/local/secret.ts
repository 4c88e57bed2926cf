import { rename, rm, writeFile } from 'node:fs/promises';

/** Writes a file that only its owner can read, and that nobody sees half written. */
export async function writeSecret(path: string, content: string): Promise<void> {
  const partial = `${path}.partial`;
  await rm(partial, { force: true });
  await writeFile(partial, content, { mode: 0o600, flag: 'wx', flush: true });
  await rename(partial, path);
}
