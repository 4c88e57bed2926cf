import { appendFile } from 'node:fs/promises';
import type { FreezableContainers } from '../../host/checkpoints/freezing.js';
import type { Disk, Gauge } from '../../host/disks/disk.js';
import { hostFoldersIn, isHostFolder, type JobUsage, usageOf } from '../../host/disks/job-usage.js';
import type { DockerEngine } from '../../host/docker/engine.js';
import type { Layout } from '../../host/files/layout.js';
import type { Scratch } from '../../host/files/scratch.js';
import { dockerName } from '../../model/ids.js';
import type { Lease } from '../../model/replay-contract.js';
import type { Assignment } from '../../model/runners/assignment.js';
import { type Holding, hasRecovered, type Writer } from '../../model/runners/disk-pressure.js';

const NOTHING: Holding = { known: 0, possible: 0 };
const THAW_AGAIN_MS = 1000;

type History = Omit<Writer, 'now'>;

/** A running job, as the disk watch sees it. */
export class WatchedJob {
  readonly name: string;
  readonly watchedAt = performance.now();
  /** Settles once the control process knows that the job has filled a disk. */
  stopping: Promise<void> | undefined;
  /** The gauges for whose recovery it is paused, each with what it had consumed at the last freeze. */
  readonly waitsFor = new Map<Gauge, number>();
  readonly #histories = new Map<Gauge, History>();
  #freezes = 0;

  constructor(
    private readonly host: { engine: DockerEngine; containers: FreezableContainers },
    readonly job: Assignment & { lease: Lease; scratch: Scratch; layout: Layout },
    private readonly isAdopted: boolean,
    private readonly stop: (disk: string, message: string) => Promise<void>,
  ) {
    this.name = dockerName(job.container);
  }

  get label(): string {
    return `${this.job.container.uuid} of ${this.job.username}`;
  }

  canWriteTo(disk: Disk): boolean {
    return disk.isEssential || this.hasFolderOn(disk);
  }

  /** Takes the gauge's latest reading into the job's history on it. */
  follow(gauge: Gauge): History {
    const history = this.#histories.get(gauge) ?? {
      before: this.isAdopted ? undefined : NOTHING,
      peakSinceBefore: 0,
      peakSinceStart: 0,
    };
    if (Number.isFinite(gauge.free)) {
      history.peakSinceBefore = Math.max(history.peakSinceBefore, gauge.free);
      history.peakSinceStart = Math.max(history.peakSinceStart, gauge.free);
    }
    this.#histories.set(gauge, history);
    return history;
  }

  /** What the job holds of the gauge's disk. Undefined if it cannot be measured. */
  async measure(gauge: Gauge): Promise<Holding | undefined> {
    const usage = await usageOf(this.host.engine, this.name, this.job).catch(() => undefined);
    return usage && this.holdingOf(usage, gauge);
  }

  /** Returns the job's history up to this measurement, from which the next one is then counted. */
  advance(gauge: Gauge, now: Holding): Writer {
    const history = this.follow(gauge);
    this.#histories.set(gauge, { ...history, before: now, peakSinceBefore: gauge.free });
    return { ...history, now };
  }

  /** Each call needs one of `thaw`. */
  async freeze(): Promise<void> {
    this.#freezes += 1;
    await this.freezeAgain();
  }

  private async freezeAgain(): Promise<void> {
    if (this.#freezes > 0) await this.host.containers.freeze(this.name).catch(() => {});
  }

  async thaw(): Promise<void> {
    if (--this.#freezes > 0) return;
    // A job must not stay frozen because Docker failed for a moment.
    await this.host.containers.thaw(this.name).catch(() => {
      this.#freezes += 1;
      setTimeout(() => this.thaw(), THAW_AGAIN_MS).unref();
    });
  }

  async pauseFor(gauge: Gauge): Promise<void> {
    if (this.waitsFor.has(gauge)) return;
    this.waitsFor.set(gauge, gauge.consumed);
    await this.freeze();
    const note = `\n[berth: paused until there is room on the runner's ${gauge.disk.title}]\n`;
    await appendFile(this.job.scratch.log('stderr'), note).catch(() => {});
  }

  /** Lets a paused job go on once there is room. Until then, a checkpoint's saving or its user may have thawed it. */
  async reviewPause(gauge: Gauge): Promise<void> {
    const consumed = this.waitsFor.get(gauge);
    if (consumed === undefined) return;
    if (hasRecovered(gauge.free, gauge.floor)) {
      this.waitsFor.delete(gauge);
      await this.thaw();
    } else if (gauge.consumed - consumed > gauge.floor / 32) {
      this.waitsFor.set(gauge, gauge.consumed);
      await this.freezeAgain();
    }
  }

  /** The job is frozen until it has been killed. */
  async stopForFilling(disk: Disk, message: string): Promise<void> {
    await this.freeze();
    await this.stop(disk.title, message);
    await this.thaw();
  }

  private hasFolderOn(disk: Disk): boolean {
    return hostFoldersIn(this.job.layout).some(({ place }) => disk.places.has(place));
  }

  private holdingOf({ amounts, flushed }: JobUsage, { disk, unit }: Gauge): Holding {
    const total = (some: typeof amounts) => some.reduce((sum, amount) => sum + amount[unit], 0);
    const known = total(amounts.filter(({ place }) => disk.places.has(place)));
    if (unit === 'files' || !this.hasFolderOn(disk)) return { known, possible: known };
    const elsewhere = total(amounts.filter(({ place }) => !disk.places.has(place) && !isHostFolder(place)));
    return { known, possible: Math.max(known, flushed - elsewhere) };
  }
}
