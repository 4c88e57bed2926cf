import { mapInParallel } from '../../client/parallel.js';
import type { Gauge } from '../../host/disks/disk.js';
import type { Disks } from '../../host/disks/disks.js';
import { checkDelayMs, judgeDisk, nextMark } from '../../model/runners/disk-pressure.js';
import { formatSize, plural } from '../../model/units.js';
import type { WatchedJob } from './watched-job.js';

const MEASURED_AT_ONCE = 4;
/** Jobs are frozen while they are measured only if the disk could be full within this time. */
const URGENT_SECONDS = 60;
/** A job that ends sooner is never asked where its layer is. */
const LOCATE_AFTER_MS = 200;

const amountOf = ({ unit }: Gauge, amount: number) => (unit === 'bytes' ? formatSize(amount) : plural(amount, 'file'));

interface Pressure {
  /** The jobs are measured when less than this is free. */
  mark: number;
  survey?: { ended: Promise<void>; frozen: Set<WatchedJob> } | undefined;
  /** The uuid of a job that was stopped for filling the disk, until its files have been removed. */
  filler?: string | undefined;
  /** The running job that held the most at the last measurement. */
  largest?: { watched: WatchedJob; amount: number } | undefined;
}

/**
 * Stops the job that fills a disk. Only the free space is read while there is plenty of it, and nothing at all while no
 * job runs. A job stays watched when its activity ends early, so an outage of the control process leaves no gap.
 */
export class DiskWatch {
  readonly #jobs = new Map<string, WatchedJob>();
  readonly #pressures = new Map<Gauge, Pressure>();
  /** Ends the wait between two checks. Undefined while no job is watched. */
  #wake: (() => void) | undefined;

  constructor(
    readonly disks: Disks,
    private readonly onError: (error: unknown) => void,
  ) {}

  watch(watched: WatchedJob): void {
    const { uuid, lock } = watched.job.lease;
    if (this.#jobs.get(uuid)?.job.lease.lock === lock) return;
    this.#jobs.set(uuid, watched);
    for (const gauge of this.disks.gauges) watched.follow(gauge);
    if (this.#wake) this.#wake();
    else void this.run();
  }

  /** For a job that may have ended for lack of space. If it filled the disk itself, that is recorded first. */
  async settle(uuid: string): Promise<void> {
    await this.surveysEnded();
    await this.check();
    await this.surveysEnded();
    await this.#jobs.get(uuid)?.stopping;
  }

  unwatch(uuid: string): void {
    this.#jobs.delete(uuid);
  }

  /** Call this once the job's files have been removed. */
  forget(uuid: string): void {
    this.unwatch(uuid);
    for (const pressure of this.#pressures.values()) if (pressure.filler === uuid) pressure.filler = undefined;
  }

  /** What an admin needs to know of the jobs on a disk that is short. */
  notesOn(gauge: Gauge): string[] {
    const { largest } = this.pressureOn(gauge);
    const isLarge = largest && largest.amount >= gauge.floor && this.isWatched(largest.watched);
    const paused = [...this.#jobs.values()].filter(({ waitsFor }) => waitsFor.has(gauge)).length;
    return [
      ...(isLarge ? [`${largest.watched.label} has ${amountOf(gauge, largest.amount)} on it`] : []),
      ...(paused > 0 ? [`${plural(paused, 'job')} paused until there is room`] : []),
    ];
  }

  private async run(): Promise<void> {
    while (this.#jobs.size > 0) {
      const woken = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      await this.check().catch(this.onError);
      const delays = this.disks.gauges
        .filter((gauge) => gauge.floor > 0 && this.writersTo(gauge).length > 0)
        .map((gauge) => checkDelayMs(gauge.unit, gauge.free - this.pressureOn(gauge).mark, gauge.rate));
      const timer = setTimeout(() => this.#wake?.(), Math.min(...delays, this.longestDelayMs())).unref();
      await woken;
      clearTimeout(timer);
    }
    this.#wake = undefined;
  }

  /** The layers may be on a disk that is not known yet, so a new job is looked at soon. */
  private longestDelayMs(): number {
    const [oldest] = this.#jobs.values();
    return oldest && performance.now() - oldest.watchedAt < LOCATE_AFTER_MS ? LOCATE_AFTER_MS : 1000;
  }

  private async check(): Promise<void> {
    const [oldest] = this.#jobs.values();
    if (oldest && performance.now() - oldest.watchedAt >= LOCATE_AFTER_MS) void this.disks.locateLayers(oldest.name);
    await this.disks.read();
    for (const gauge of this.disks.gauges) {
      const writers = this.writersTo(gauge);
      for (const watched of writers) {
        watched.follow(gauge);
        void watched.reviewPause(gauge);
      }
      const pressure = this.pressureOn(gauge);
      const { free, floor, rate } = gauge;
      if (free >= pressure.mark) {
        // The margin keeps a disk that hovers at a mark from being measured again and again.
        if (!pressure.survey) pressure.mark = Math.max(pressure.mark, nextMark(free - floor / 8, floor));
        continue;
      }
      const frozen = pressure.survey?.frozen ?? new Set<WatchedJob>();
      const suspects = free <= rate * URGENT_SECONDS ? writers.filter((watched) => !frozen.has(watched)) : [];
      for (const watched of suspects) frozen.add(watched);
      const freezing = Promise.all(suspects.map((watched) => watched.freeze()));
      pressure.survey ??= { frozen, ended: freezing.then(() => this.survey(gauge, frozen)) };
    }
  }

  private async survey(gauge: Gauge, frozen: Set<WatchedJob>): Promise<void> {
    const pressure = this.pressureOn(gauge);
    await this.measureAndAct(gauge, pressure).catch(this.onError);
    pressure.mark = nextMark(gauge.free, gauge.floor);
    pressure.survey = undefined;
    await Promise.all([...frozen].map((watched) => watched.thaw()));
  }

  private async measureAndAct(gauge: Gauge, pressure: Pressure): Promise<void> {
    const jobs = this.writersTo(gauge).filter(({ stopping }) => !stopping);
    const holdings = await mapInParallel(jobs, MEASURED_AT_ONCE, (watched) => watched.measure(gauge));
    await gauge.disk.read();
    const writers = jobs.flatMap((watched, index) => {
      const now = holdings[index];
      return now && this.isWatched(watched) ? { watched, ...watched.advance(gauge, now) } : [];
    });
    const [largest] = [...writers].sort((a, b) => b.now.known - a.now.known);
    pressure.largest = largest && { watched: largest.watched, amount: largest.now.known };

    const { free, floor, disk } = gauge;
    const { filler, toPause } = judgeDisk(writers, { free, floor, mayBlame: !pressure.filler });
    await Promise.all(toPause.map(({ watched }) => watched.pauseFor(gauge)));
    if (!filler) return;
    const { watched } = filler.writer;
    const facts = `it wrote ${amountOf(gauge, filler.amount)} there, which left room for ${amountOf(gauge, free)}`;
    pressure.filler = watched.job.container.uuid;
    watched.stopping ??= watched.stopForFilling(disk, `it was filling the runner's ${disk.title}: ${facts}`);
  }

  private async surveysEnded(): Promise<void> {
    for (const { survey } of this.#pressures.values()) await survey?.ended;
  }

  private isWatched(watched: WatchedJob): boolean {
    return this.#jobs.get(watched.job.container.uuid) === watched;
  }

  private writersTo({ disk }: Gauge): WatchedJob[] {
    return [...this.#jobs.values()].filter((watched) => watched.canWriteTo(disk));
  }

  private pressureOn(gauge: Gauge): Pressure {
    const pressure = this.#pressures.get(gauge) ?? { mark: 0 };
    this.#pressures.set(gauge, pressure);
    return pressure;
  }
}
