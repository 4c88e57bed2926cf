/** How long a container runs, in milliseconds. Null where nothing is known. */
export interface RunLength {
  /** It is stopped after this long. */
  limit: number | null;
  /** What reservations are made from: its own time limit or, without one, the prediction. */
  planned: number | null;
  /** The best guess, for the order of backfilling and for expected starts. */
  expected: number | null;
}

export const UNKNOWN_LENGTH: RunLength = { limit: null, planned: null, expected: null };

/** How many of a user's latest like jobs a prediction rests on. */
export const REMEMBERED_RUNS = 3;

const SCRIPT = /\.(py|sh|bash|r|jl|js|m|pl|ipynb)$/i;
const MAX_WORDS = 3;

/**
 * The part of a command that says what kind of work it is: its words up to the script, without flags or numbers. So the
 * jobs of a sweep are alike, and `train.py` is unlike `eval.py`.
 */
export function programOf(command: readonly string[]): string {
  const words = command
    .slice(0, 20)
    .flatMap((part) => part.slice(0, 1000).split(/\s+/))
    .filter((word) => word && !word.startsWith('-'));
  const script = words.findIndex((word) => SCRIPT.test(word));
  return words
    .slice(0, script < 0 ? MAX_WORDS : script + 1)
    .join(' ')
    .replace(/\d+/g, '');
}

/**
 * A job's own time limit comes first. The policy's `max_runtime` is the same for short jobs and long ones, so it only
 * caps a prediction, or stands in for a missing one.
 */
export function runLengthOf(
  ownLimit: number | null,
  policyLimit: number | null,
  pastRuns: readonly number[],
): RunLength {
  const limit = ownLimit ?? policyLimit;
  if (pastRuns.length === 0) return { limit, planned: limit, expected: limit };
  const capped = (length: number) => Math.min(length, limit ?? length);
  const mean = pastRuns.reduce((sum, length) => sum + length, 0) / pastRuns.length;
  return { limit, planned: ownLimit ?? capped(Math.max(...pastRuns)), expected: capped(mean) };
}

/** When a container that started at `start` is taken to end. Once it has outrun a guess, only its limit is left. */
export function endOf({ limit }: RunLength, guess: number | null, start: number, now: number): number | null {
  if (guess !== null && start + guess > now) return start + guess;
  return limit === null ? null : Math.max(start + limit, now);
}

/** A rough class of a predicted length, so that a short job is not hidden behind long ones in its queue group. */
export function lengthClassOf(milliseconds: number | null): number | null {
  return milliseconds === null ? null : Math.ceil(Math.log(Math.max(milliseconds / 60_000, 1)) / Math.log(4));
}
