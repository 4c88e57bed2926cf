import { chmod, mkdir, stat, writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { execa } from 'execa';
import type { GitObject } from '../../model/requests/mounts.js';

/** Writes what `GitMirrors.read` sent, with its modes and links, and returns about how much room it takes. */
export async function unpackGitObject(
  object: GitObject,
  bytes: AsyncIterable<Uint8Array>,
  path: string,
): Promise<number> {
  if (object.blob) {
    await writeFile(path, bytes);
    // Git keeps a blob's mode in the parent tree, so a mount of one blob has no mode of its own.
    await chmod(path, 0o755);
    return (await stat(path)).size;
  }
  await mkdir(path);
  await chmod(path, 0o755);
  let size = 0;
  async function* counted() {
    for await (const chunk of bytes) {
      size += chunk.length;
      yield chunk;
    }
  }
  const tar = execa('tar', ['-x', '--ignore-zeros', '--no-same-owner', '--same-permissions', '-f', '-', '-C', path]);
  // The stream's own error takes precedence, since it may be one that is worth a retry.
  for (const result of await Promise.allSettled([pipeline(counted, tar.stdin), tar])) {
    if (result.status === 'rejected') throw result.reason;
  }
  return size;
}
