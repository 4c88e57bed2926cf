import { writeAtomically } from '../../streams/atomic-write.js';

/** Writes a file that only its owner can read, and that nobody sees half written. */
export async function writeSecret(path: string, content: string): Promise<void> {
  await writeAtomically(path, content, { mode: 0o600, flush: true });
}
