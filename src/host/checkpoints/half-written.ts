import { baseName } from '../../model/paths.js';
import type { Exit } from '../../model/replay-contract.js';
import type { OpenFile } from './open-files.js';

// The rules that tell a half-written file from one that may be saved as it is.

/** A file of the folder, or of its saved version. */
export interface FileState {
  size: number;
  inode: string;
  mtime: string;
  /** Whether it differs from its saved version. */
  isChanged: boolean;
}

export type SavedSizes = ReadonlyMap<string, { size: number }>;

/** An open file, with the time since which every look has found it open. */
export type WatchedFile = OpenFile & { since: number };

/** The files that were open just before Berth sent a signal to stop the job. */
export interface StopNote {
  at: number;
  open: WatchedFile[];
}

/** A file that is open for this long is a database or the like, and will not be closed soon. */
const LONG_OPEN_MS = 5 * 60_000;
const LOG_NAME = /\.(log|csv|tsv|jsonl|out|err|wandb)$|log\.txt$|tfevents/i;
/** SQLite recovers from any state that its files have had together. */
const SQLITE_NAME = /\.(db|sqlite3?)(-wal|-shm|-journal)?$/i;
const TEMPORARY_NAME = /(^|[._-])(tmp|temp|part|partial|incomplete)($|[._-][^.]*$)/i;

const isAlwaysWhole = (path: string) => LOG_NAME.test(baseName(path)) || SQLITE_NAME.test(path);

/** A signal follows its note within this time. */
const SIGNAL_MS = 1000;
/** A smaller file, such as a status line, may well be rewritten at half its size. */
const LARGE = 64 * 1024;
/** The exit codes of ILL, TRAP, ABRT, BUS, FPE and SEGV. */
const CRASHES = [4, 5, 6, 7, 8, 11].map((signal) => 128 + signal);
const isBySignal = ({ code }: Exit) => code > 128 && code <= 128 + 64;

/** Carries each file's `since` over from the last look, unless the file has been reopened or has shrunk. */
export function watch(open: readonly OpenFile[], before: readonly WatchedFile[], now: number): WatchedFile[] {
  const keyOf = ({ holder, inode }: OpenFile) => `${holder}/${inode}`;
  const earlier = new Map(before.map((file) => [keyOf(file), file]));
  return open.map((file) => {
    const seen = earlier.get(keyOf(file));
    return { ...file, since: seen && seen.size <= file.size ? seen.since : now };
  });
}

/** The open files that are in the middle of being written. */
export function beingWritten(open: readonly WatchedFile[], saved: SavedSizes, now: number): WatchedFile[] {
  const streams = new Set(open.filter(({ how }) => how === 'stream').map(({ path }) => path));
  return open.filter(({ path, size, since }) => {
    if (streams.has(path) || isAlwaysWhole(path)) return false;
    return now - since < LONG_OPEN_MS || size < (saved.get(path)?.size ?? 0);
  });
}

/** Whether the job ended at a moment when nobody looked at its open files, and without a chance to close them. */
export function endedUnobserved(exit: Exit | null, notes: readonly StopNote[]): boolean {
  return !exit || exit.outOfMemory || CRASHES.includes(exit.code) || (isBySignal(exit) && notes.length === 0);
}

/** The files that a stopped job has left half-written. The first note precedes the stop signal, a later one KILL. */
export function cutOff(
  exit: Exit,
  notes: readonly StopNote[],
  files: ReadonlyMap<string, FileState>,
  saved: SavedSizes,
): string[] {
  const paths = new Set<string>();
  const savedSize = (path: string) => saved.get(path)?.size ?? 0;
  for (const note of notes) {
    const mayBeFatal = note === notes.at(-1) && isBySignal(exit);
    // The exit code may be that of a shell, which was killed after its program had saved and exited.
    const endsAtSignal = ({ mtime }: FileState) => mayBeFatal && Math.abs(Number(mtime) / 1e6 - note.at) < SIGNAL_MS;
    for (const { path, inode, size, mtime } of beingWritten(note.open, saved, note.at)) {
      const file = files.get(path);
      if (!file?.isChanged || file.inode !== inode) continue;
      const isUntouched = file.size === size && file.mtime === mtime;
      const wasKilled = mayBeFatal && notes.length > 1;
      if (isUntouched || wasKilled || endsAtSignal(file) || file.size < savedSize(path)) paths.add(path);
    }
    // A file may have been opened and truncated in the instant between the look and the signal.
    for (const [path, file] of files) {
      const isStub = file.size < savedSize(path) / 2 && (file.size === 0 || savedSize(path) >= LARGE);
      if (file.isChanged && isStub && endsAtSignal(file) && !isAlwaysWhole(path)) paths.add(path);
    }
  }
  return [...paths];
}

/** What to do about half-written files: save the folder without them, or not at all. */
export function judge(
  halfWritten: readonly string[],
  files: ReadonlyMap<string, FileState>,
  saved: SavedSizes,
): { saves: boolean; problem: string | null } {
  if (halfWritten.length === 0) return { saves: true, problem: null };
  const lasting = halfWritten.filter((path) => !TEMPORARY_NAME.test(baseName(path)));
  const rewritten = lasting.find((path) => saved.has(path));
  const sizeOf = (entries: [string, { size: number }][]) => entries.reduce((total, [, { size }]) => total + size, 0);
  const removed = sizeOf([...saved].filter(([path]) => !files.has(path) && !TEMPORARY_NAME.test(baseName(path))));
  const added = sizeOf([...files].filter(([path]) => !saved.has(path) && !halfWritten.includes(path)));
  // A job that removes its old checkpoint before it writes the new one has no good one in the folder.
  const culprit = rewritten ?? (removed > 2 * added ? halfWritten[0] : undefined);
  if (culprit !== undefined)
    return { saves: false, problem: `${JSON.stringify(culprit)} was half-written, so the checkpoint before is kept` };
  return {
    saves: true,
    problem: lasting[0] ? `${JSON.stringify(lasting[0])} was half-written, and is left out` : null,
  };
}
