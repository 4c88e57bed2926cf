import { GIB } from '../units.js';

// When to measure the jobs on a disk that is filling up, and which of them is filling it. A disk runs out of bytes or
// of files (inodes), and the same rules serve for both.

export type DiskUnit = 'bytes' | 'files';

const HIGHEST_FLOOR = { bytes: GIB, files: 20_000 };
/** How much a job is assumed to be able to write in a second, until the disk has been seen to fill faster. */
const ASSUMED_RATE = { bytes: 2 * GIB, files: 50_000 };
const CHECK_MS = { filling: 50, least: 125, most: 1000 };

/** With less than this free, a disk is short. */
export function floorOf(unit: DiskUnit, total: number, minFreeBytes: number): number {
  if (minFreeBytes === 0) return 0;
  return Math.floor(Math.min(HIGHEST_FLOOR[unit], total / 2, unit === 'bytes' ? minFreeBytes : total));
}

/** The jobs are measured again once less than this is free: at twice the floor, at the floor, and then in small steps. */
export function nextMark(free: number, floor: number): number {
  if (free <= 0) return 0;
  return free > 2 * floor ? 2 * floor : Math.max(Math.min(floor, free - floor / 8), 1);
}

/** The longest wait in which the free space cannot get far past the mark. `rate` is for a second. */
export function checkDelayMs(unit: DiskUnit, distance: number, rate: number): number {
  const ms = (1000 * distance) / Math.max(ASSUMED_RATE[unit], 2 * rate);
  return Math.min(Math.max(ms, rate > ASSUMED_RATE[unit] / 100 ? CHECK_MS.filling : CHECK_MS.least), CHECK_MS.most);
}

/** What a job has added to a disk. */
export interface Holding {
  /** In files that are known to be its own. */
  known: number;
  /** With its other writes, which may have gone to a host folder on this disk. */
  possible: number;
}

export interface Writer {
  now: Holding;
  /** At the last measurement, or nothing at its start. Undefined if the runner took it over since. */
  before: Holding | undefined;
  /** The most that was free since `before`, and since its start. */
  peakSinceBefore: number;
  peakSinceStart: number;
}

export interface DiskVerdict<W> {
  /** The job that is filling the disk, and how much it has written. */
  filler?: { writer: W; amount: number };
  /** Jobs that did not fill the disk, but are about to use up the last of it. */
  toPause: W[];
}

/** A job is not to blame if other programs have taken this many times as much as it has. */
const OUTSIDE_FACTOR = 3;
/**
 * Nor if the jobs hold less than this share of the floor: the disk was nearly short before they started. It is under a
 * half, so that jobs which go on writing are stopped before they would be paused, with nothing to wait for.
 */
const LEAST_SHARE_OF_FLOOR = 1 / 4;

/**
 * A job is blamed only if it is the one that is taking the space now, and has also taken much of it. `mayBlame` is false
 * while the files of an earlier filler still have to be removed.
 */
export function judgeDisk<W extends Writer>(
  writers: readonly W[],
  { free, floor, mayBlame }: { free: number; floor: number; mayBlame: boolean },
): DiskVerdict<W> {
  const jobs = writers.map((writer) => progressOf(writer, free));
  const fastest = jobs.reduce((most, { growth }) => Math.max(most, growth), 0);
  const growing = jobs.filter(({ growth }) => growth > 0 && growth >= fastest / 2).sort((a, b) => b.amount - a.amount);
  const [suspect] = growing;
  if (!suspect || free >= floor) return { toPause: [] };

  const allGrowth = sum(jobs.map(({ growth }) => growth));
  // Over a longer time than one step, a job may have finished writing before something else began.
  const isExplained =
    suspect.writer.peakSinceBefore < floor
      ? allGrowth >= suspect.fall / 2
      : [suspect.growth, allGrowth].some((growth) => Math.abs(suspect.fall - growth) <= floor / 32);
  if (!isExplained) return { toPause: [] };

  const allHeld = sum(jobs.map(({ amount }) => amount));
  const outside = suspect.writer.peakSinceStart - free - allHeld;
  const isLargest = jobs.every(({ amount }) => amount <= suspect.amount);
  const hasFilled = isLargest
    ? allHeld >= LEAST_SHARE_OF_FLOOR * floor && outside <= OUTSIDE_FACTOR * allHeld
    : suspect.amount >= floor && outside <= OUTSIDE_FACTOR * suspect.amount;
  if (hasFilled && mayBlame) return { filler: suspect, toPause: [] };
  return { toPause: free < floor / 2 ? growing.map(({ writer }) => writer) : [] };
}

/** Whether jobs that were paused for a disk may go on. */
export const hasRecovered = (free: number, floor: number) => free >= 0.75 * floor;

/** A job's unplaced writes count only if they match what the disk has lost. */
function progressOf<W extends Writer>(writer: W, free: number) {
  const { now, before = now, peakSinceBefore } = writer;
  const fall = peakSinceBefore - free;
  const measure = Math.abs(now.possible - before.possible - fall) <= fall / 4 ? 'possible' : 'known';
  return { writer, fall, amount: now[measure], growth: Math.max(now[measure] - before[measure], 0) };
}

const sum = (amounts: number[]) => amounts.reduce((total, amount) => total + amount, 0);
