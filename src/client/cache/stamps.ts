import type { Stats } from 'node:fs';

/** File times advance in steps: of a clock tick on most file systems, and of up to 2 s on those with whole seconds. */
const FINE_STEP_MS = 50;
const COARSE_STEP_MS = 2100;

/**
 * Whether any change to a file after `now` must change its times. A file that was written within the current step of
 * its file system's clock can be written again and keep them, which git calls "racily clean".
 */
export function isSettled({ mtimeMs, ctimeMs }: Pick<Stats, 'mtimeMs' | 'ctimeMs'>, now: number): boolean {
  const step = ctimeMs % 1000 === 0 ? COARSE_STEP_MS : FINE_STEP_MS;
  // An archive may set an mtime in the future, and that says nothing about when the file was written.
  return ctimeMs < now - step && Math.abs(mtimeMs - now) > step;
}
