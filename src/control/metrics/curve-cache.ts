import pLimit, { type LimitFunction } from 'p-limit';
import { NO_CURVES, type SavedCurves } from '../../model/metrics/curve-set.js';
import { MetricsReader } from '../../model/metrics/reader.js';
import { messageOf, Refusal } from '../../model/refusal.js';
import { findCurves, keyOf, saveCurves } from '../../store/curves.js';
import type { Store } from '../../store/store.js';
import { treeOf } from '../../store/trees.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { OpenReaders } from './open-readers.js';
import { repeatsEarlierLines, type Source, sourceBefore, storedFileOf } from './sources.js';

/** The densest lines take a few milliseconds for this many bytes. */
const PIECE = 8192;

/** One call of the API. */
export class Look {
  /** False once something was left unread for lack of time. */
  complete = true;
  readonly notes = new Set<string>();

  /** Only the reading of logs counts towards `msLeft`, so each call gets further than the one before. */
  constructor(
    readonly userUuid: string,
    readonly signal: AbortSignal,
    public msLeft = Number.POSITIVE_INFINITY,
  ) {}

  /** Call it only when there is something to read. */
  mayRead(): boolean {
    if (this.signal.aborted || this.msLeft <= 0) this.complete = false;
    return this.complete;
  }
}

/**
 * Reads curves from logs when somebody asks for them, and never before. A running job's log is read on from where the
 * last call stopped. What a finished log gave is stored.
 */
export class CurveCache {
  readonly #open = new OpenReaders();
  /** By the user's uuid. A user's many calls get no more of the event loop than one does. */
  readonly #turns = new Map<string, { inTurn: LimitFunction; slice: TimeSlice }>();

  constructor(readonly store: Store) {}

  /** The source's curves, which go on from those of the attempts that it resumed from. */
  async read(source: Source, look: Look): Promise<SavedCurves> {
    const unread: [Source, MetricsReader | undefined][] = [];
    let saved: SavedCurves | undefined;
    for (let at: Source | undefined = source; at; at = await sourceBefore(this.store.db, at)) {
      const file = storedFileOf(at);
      saved = await this.inTurn(look, () => file && findCurves(this.store.db, file));
      if (saved) break;
      const open = this.#open.get(readerKeyOf(at));
      unread.push([at, open]);
      if (open) break;
    }
    saved ??= NO_CURVES;
    for (const [next, open] of unread.reverse()) saved = await this.readOn(next, open ?? saved, look);
    return saved;
  }

  private async readOn(source: Source, from: MetricsReader | SavedCurves, look: Look): Promise<SavedCurves> {
    const key = readerKeyOf(source);
    const isOpen = from instanceof MetricsReader;
    if (!isOpen && !(source.run.started_at && look.mayRead())) return from;
    const reader = isOpen ? from : new MetricsReader(repeatsEarlierLines(source) ? withoutCounted(from) : from);
    const endsAt = performance.now() + look.msLeft;
    try {
      const isAtEnd = await this.feed(reader, source, look, endsAt);
      const file = storedFileOf(source);
      if (isAtEnd && file) {
        if (source.run.state === 'Complete') reader.endLine();
        await this.store.db.write((tx) => saveCurves(tx, file, reader.saved));
        this.#open.drop(key);
      } else this.#open.keep(key, reader);
      // Catching up with the running jobs must not use up the time before the finished ones are reached.
      if (!isOpen || !isAtEnd) look.msLeft = endsAt - performance.now();
      look.complete &&= isAtEnd;
      return reader.saved;
    } catch (error) {
      // One deleted or damaged log must not hide the rest of a sweep.
      if (!(error instanceof Refusal)) throw error;
      this.#open.drop(key);
      look.notes.add(`some metrics cannot be read: ${error.kind === 'not_found' ? DELETED : messageOf(error)}`);
      return isOpen ? NO_CURVES : from;
    }
  }

  /** Returns whether it has reached the end. It always takes one piece, which keeps up with most running jobs. */
  private async feed(reader: MetricsReader, source: Source, look: Look, endsAt: number): Promise<boolean> {
    const start = reader.offset;
    let offset = start;
    for await (const chunk of await this.bytesOf(source, start, look.signal)) {
      for (let at = 0; at < chunk.length; at += PIECE) {
        if (offset + at > start && (look.signal.aborted || performance.now() > endsAt)) return false;
        await this.inTurn(look, () => reader.take(offset + at, chunk.subarray(at, at + PIECE)));
      }
      offset += chunk.length;
    }
    return !look.signal.aborted;
  }

  private async bytesOf(source: Source, offset: number, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
    const { db, logs, blocks } = this.store;
    if ('stream' in source) return logs.read(source.run.uuid, source.stream, offset, false, signal);
    return blocks.readRange((await treeOf(db, source.file.hash)).files.get(source.file.path) ?? [], offset);
  }

  /** Does a short piece of work, after the user's other pieces. */
  inTurn<T>({ userUuid }: Look, work: () => T | Promise<T>): Promise<T> {
    const turns = this.#turns.get(userUuid) ?? { inTurn: pLimit(1), slice: new TimeSlice() };
    this.#turns.set(userUuid, turns);
    return turns.inTurn(async () => {
      await turns.slice.yieldIfOver();
      return work();
    });
  }
}

const DELETED = 'the log or the output has been deleted';

const readerKeyOf = (source: Source) => ('file' in source ? keyOf(source.file) : `${source.run.uuid}/${source.stream}`);

/** A curve with a step or an epoch replaces the points that it repeats. One that counts lines would have them twice. */
function withoutCounted(saved: SavedCurves): SavedCurves {
  return { ...saved, curves: saved.curves.filter(({ axis }) => axis !== 'line') };
}
