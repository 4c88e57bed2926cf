import { statSync } from 'node:fs';
import type { PlannedBlock } from '../../model/collections/packing.js';
import { digestOf, readEntry, writeEntry } from './entries.js';
import { isSettled } from './stamps.js';

/** Hashes that the latest upload did not use are kept up to this count, for a run that selects other files. */
const MAX_UNUSED = 10_000;

export interface BlockStamp {
  /** A digest of the place, size, times and inode of each file in the block. */
  key: string;
  isSettled: boolean;
}

export function stampOf({ pieces }: PlannedBlock): BlockStamp {
  const now = Date.now();
  let settled = true;
  const parts = pieces.map(({ file, offset, length }) => {
    const stats = statSync(file.location, { throwIfNoEntry: false });
    settled &&= stats !== undefined && isSettled(stats, now);
    return [file.location, offset, length, stats?.size, stats?.mtimeMs, stats?.ctimeMs, stats?.ino];
  });
  return { key: digestOf(JSON.stringify(parts)), isSettled: settled };
}

/** The SHA-256 of each block of a local folder, as it was last read. It holds for any server and any user. */
export class BlockHashes {
  readonly #earlier: Map<string, string>;
  readonly #used = new Map<string, string>();

  constructor(private readonly root: string) {
    this.#earlier = new Map(readEntry<[string, string][]>(['blocks', root]));
  }

  get({ key }: BlockStamp): string | undefined {
    return this.#earlier.get(key);
  }

  /** `stamp` is from before the block was read. A change since then gives the block another key for good. */
  set(stamp: BlockStamp, sha256: string): void {
    if (stamp.isSettled) this.#used.set(stamp.key, sha256);
  }

  save(): void {
    if ([...this.#used].every(([key, sha256]) => this.#earlier.get(key) === sha256)) return;
    const unused = [...this.#earlier].filter(([key]) => !this.#used.has(key)).slice(0, MAX_UNUSED);
    writeEntry(['blocks', this.root], [...this.#used, ...unused]);
  }
}
