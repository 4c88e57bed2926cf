import { statSync, truncateSync, watch } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../model/refusal.js';
import { formatSize, MIB } from '../../model/units.js';

/** Sends bytes that belong at `offset`, and returns how much of the stream the receiver has now. */
export type Send = (offset: number, bytes: Uint8Array, last: boolean) => Promise<number>;

const MAX_PART = 4 * MIB;
/** How long to buffer output, so that frequent lines are sent in one batch. */
const GATHER_MS = 25;
/** The polling interval for when the machine has run out of inotify watches. */
const FALLBACK_CHECK_MS = 2000;

/**
 * Ships a growing log file, up to a size limit. A longer file is truncated to the limit plus one byte, which marks the
 * log as cut.
 */
export class LogTail {
  readonly #shipping: Promise<boolean>;
  #finishing = false;
  #wake = () => {};

  constructor(
    private readonly path: string,
    private readonly limit: number,
    private readonly send: Send,
    signal: AbortSignal,
  ) {
    this.#shipping = this.ship(signal);
    // The caller learns of a failure from `finish`.
    this.#shipping.catch(() => {});
  }

  /** Call this once the writer has ended. Resolves when everything has been delivered, with whether the log was cut. */
  finish(): Promise<boolean> {
    this.#finishing = true;
    this.#wake();
    return this.#shipping;
  }

  private async ship(signal: AbortSignal): Promise<boolean> {
    const notice = Buffer.from(`\n[berth: the log was cut here, at its limit of ${formatSize(this.limit)}]\n`);
    const stopWatching = this.watch(signal);
    try {
      for (let sent = 0; ; ) {
        signal.throwIfAborted();
        const woken = new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        const finishing = this.#finishing;
        const size = this.trimmedSize();
        const end = size > this.limit ? this.limit + notice.length : size;
        const bytes =
          sent < this.limit
            ? await this.read(sent, Math.min(size, this.limit))
            : notice.subarray(sent - this.limit, end - this.limit);
        const last = finishing && sent + bytes.length >= end;
        if (bytes.length > 0 || (last && end > 0)) sent = await this.send(sent, bytes, last);
        if (sent < end) continue;
        if (last) return size > this.limit;
        await woken;
        if (!this.#finishing) await sleep(GATHER_MS);
      }
    } finally {
      stopWatching();
    }
  }

  /** Truncates the log at each write, even while nothing can be sent, so that a runaway job does not fill the disk. */
  private watch(signal: AbortSignal): () => void {
    const look = () => {
      if (!signal.aborted) this.trimmedSize();
      this.#wake();
    };
    let watcher: ReturnType<typeof watch> | undefined;
    let timer: NodeJS.Timeout | undefined;
    const fallBack = () => {
      timer ??= setInterval(look, FALLBACK_CHECK_MS);
    };
    try {
      watcher = watch(this.path, look).on('error', fallBack);
    } catch (error) {
      if (!hasCode(error, 'ENOSPC', 'EMFILE')) throw error;
      fallBack();
    }
    signal.addEventListener('abort', look);
    return () => {
      clearInterval(timer);
      signal.removeEventListener('abort', look);
      watcher?.close();
    };
  }

  private trimmedSize(): number {
    const size = statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
    if (size > this.limit + MIB) truncateSync(this.path, this.limit + 1);
    return size;
  }

  private async read(from: number, to: number): Promise<Uint8Array> {
    if (to <= from) return new Uint8Array();
    const file = await open(this.path);
    try {
      const { buffer, bytesRead } = await file.read({
        buffer: Buffer.allocUnsafe(Math.min(to - from, MAX_PART)),
        position: from,
      });
      return buffer.subarray(0, bytesRead);
    } finally {
      await file.close();
    }
  }
}
