import { statfs } from 'node:fs/promises';
import { Refusal } from '../model/refusal.js';
import { formatSize } from '../model/units.js';

/** The share of the reserve that each kind of write has to leave free. Records may use all of it. */
const LEAVES = { upload: 1, request: 1 / 2, result: 1 / 2, sealing: 1 / 8 };
export type Purpose = keyof typeof LEAVES;

/** A job's log or output of up to this size is never refused, so that jobs can end. */
const SMALL_RESULT = 64 * 1024;
const MAX_SHARE_OF_DISK = 1 / 10;
const FRESH_MS = 100;

/** The last of a disk's space, which is kept for records. */
export class Reserve {
  #known = { free: 0, size: 0, at: Number.NEGATIVE_INFINITY };

  constructor(
    readonly folder: string,
    private readonly wanted: number,
  ) {}

  /** The disk's free space, and the size of the reserve on it. */
  async measure(): Promise<{ free: number; size: number }> {
    const { blocks, bavail, bsize } = await statfs(this.folder);
    const size = Math.floor(Math.min(this.wanted, blocks * bsize * MAX_SHARE_OF_DISK));
    this.#known = { free: bavail * bsize, size, at: performance.now() };
    return this.#known;
  }

  /** Refuses a write of `bytes` that would take too much of the reserve. `whole` is the size of its file afterwards. */
  async claim(purpose: Purpose, bytes = 0, whole = bytes): Promise<void> {
    if ((purpose === 'result' || purpose === 'sealing') && whole <= SMALL_RESULT) return;
    const fits = () => this.#known.size === 0 || this.#known.free - bytes >= this.#known.size * LEAVES[purpose];
    if (performance.now() - this.#known.at > FRESH_MS || !fits()) await this.measure();
    if (!fits())
      throw new Refusal(
        'no_space',
        `the control host's disk is full: its last ${formatSize(this.#known.size)} are kept for records. ` +
          'An admin has to make room.',
      );
    this.#known.free -= bytes;
  }
}
