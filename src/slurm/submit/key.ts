import { closeSync, openSync, readSync } from 'node:fs';

/** A job's secret. Loading `node:crypto` for it would add a tenth to the time that `sbatch` takes. */
export function newKey(): string {
  const [bytes, file] = [Buffer.alloc(32), openSync('/dev/urandom', 'r')];
  readSync(file, bytes);
  closeSync(file);
  return bytes.toString('hex');
}
