import { statfs } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { type DiskUnit, floorOf } from '../../model/runners/disk-pressure.js';
import { isHostFolder, type Place } from './job-usage.js';

/** A network file system may hang, and must not keep the other disks from being checked. */
const PATIENCE_MS = 200;

/** How much of a disk's bytes, or of its files, is free. */
export class Gauge {
  free = Number.POSITIVE_INFINITY;
  floor = 0;
  /** How much it lost in a second, lately. */
  rate = 0;
  /** All that it has lost so far, whatever was freed in between. */
  consumed = 0;
  #readAt = 0;

  constructor(
    readonly disk: Disk,
    readonly unit: DiskUnit,
  ) {}

  get isShort(): boolean {
    return this.free < this.floor;
  }

  /** A file system that has no fixed number of files reports a total of 0. */
  update(free: number, total: number, minFreeBytes: number): void {
    const now = performance.now();
    const fall = Number.isFinite(this.free) ? Math.max(this.free - free, 0) : 0;
    this.consumed += fall;
    const seconds = Math.max(now - this.#readAt, 1) / 1000;
    // A rate fades over some seconds, since two readings may be too close together to show it.
    this.rate = Math.max(fall / seconds, this.rate * Math.exp(-seconds));
    [this.free, this.floor, this.#readAt] = [free, floorOf(this.unit, total, minFreeBytes), now];
  }
}

/** A file system that jobs can write to. */
export class Disk {
  readonly places = new Set<Place>();
  readonly bytes: Gauge = new Gauge(this, 'bytes');
  readonly files: Gauge = new Gauge(this, 'files');
  #reading: Promise<void> | undefined;

  constructor(
    private readonly path: string,
    private readonly minFreeBytes: number,
  ) {}

  /** Whether every job needs it, as opposed to those with a host folder on it. */
  get isEssential(): boolean {
    return ![...this.places].every(isHostFolder);
  }

  get folderNames(): string[] {
    return [...this.places].filter(isHostFolder).map((place) => place.slice('folder:'.length));
  }

  get title(): string {
    if (this.places.has('scratch')) return 'scratch disk';
    return this.isEssential ? 'Docker disk' : `host folder ${this.folderNames.join(' and ')}`;
  }

  /** Updates the gauges. They keep their values if the disk fails or is slow to answer. */
  read(): Promise<void> {
    if (this.#reading) return this.#reading;
    const reading = statfs(this.path)
      .then(({ blocks, bavail, bsize, files, ffree }) => {
        this.bytes.update(bavail * bsize, blocks * bsize, this.minFreeBytes);
        this.files.update(ffree, files, this.minFreeBytes);
      })
      .catch(() => {})
      .finally(() => {
        this.#reading = undefined;
      });
    this.#reading = this.isEssential ? reading : Promise.race([reading, sleep(PATIENCE_MS)]);
    return this.#reading;
  }
}
