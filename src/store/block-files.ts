import { join } from 'node:path';
import type { BlockProblem } from '../model/records/storage.js';
import { hasCode } from '../model/refusal.js';
import { digestsOf } from './digests.js';

export const blockPath = (folder: string, sha256: string) => join(folder, sha256.slice(0, 2), sha256);

/** What a failed read says about a block. Other errors, such as too many open files, say nothing and are thrown. */
export function problemFrom(error: unknown): BlockProblem {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) return 'missing';
  // An error from a hashing thread has only its message.
  if (error instanceof Error && error.message.startsWith('EIO')) return 'corrupt';
  throw error;
}

/** Reads a block's file whole. */
export function problemOfFile(path: string, sha256: string): Promise<BlockProblem | undefined> {
  return digestsOf(path, ['sha256']).then((found) => (found.sha256 === sha256 ? undefined : 'corrupt'), problemFrom);
}
