import { constants } from 'node:fs';
import { open, rename, stat } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoreMissing } from '../model/refusal.js';
import { MIB, plural } from '../model/units.js';

const MAX_WAITING_LENGTH = 4 * MIB;
const LONGEST_FLUSH_MS = 1000;
/** Without `O_NONBLOCK`, a named pipe that nobody reads would hold a thread for ever. */
const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;

/**
 * The log of a home's processes. Nothing ever waits for it: lines that cannot be written are dropped, and counted once
 * it works again. It is opened for each write, so it may be moved or removed at any time.
 */
export class LogFile {
  #waiting: string[] = [];
  #waitingLength = 0;
  #dropped = 0;
  #written: Promise<void> = Promise.resolve();

  constructor(
    private readonly path: string,
    private readonly maxBytes = 64 * MIB,
  ) {}

  /** Copies a process's output, in whole lines so that those of two processes never mix. */
  follow(output: Readable | null): void {
    if (output)
      createInterface({ input: output })
        .on('line', (line) => this.add(line))
        .on('error', () => {});
  }

  /** Adds a line of the supervisor's own. */
  note(message: string): void {
    this.add(ownLine(message));
  }

  /** Waits for the lines so far, but not for a disk that hangs. */
  flush(limitMs = LONGEST_FLUSH_MS): Promise<void> {
    return Promise.race([this.#written, sleep(limitMs, undefined, { ref: false })]);
  }

  private add(line: string): void {
    if (this.#waitingLength > MAX_WAITING_LENGTH) {
      this.#dropped += 1;
      return;
    }
    this.#waitingLength += line.length + 1;
    if (this.#waiting.push(line) === 1) this.#written = this.#written.then(() => this.writeWaiting());
  }

  private async writeWaiting(): Promise<void> {
    const [lines, dropped] = [this.#waiting, this.#dropped];
    [this.#waiting, this.#waitingLength, this.#dropped] = [[], 0, 0];
    // The empty line ends one that a failed write has cut short.
    const gap = dropped > 0 ? ['', ownLine(`Up to ${plural(dropped, 'line')} of this log could not be written`)] : [];
    try {
      await this.append(`${[...gap, ...lines].join('\n')}\n`);
    } catch {
      this.#dropped += dropped + lines.length;
    }
  }

  private async append(text: string): Promise<void> {
    const size = (await stat(this.path).catch(ignoreMissing))?.size ?? 0;
    if (size >= this.maxBytes) await rename(this.path, `${this.path}.old`);
    const file = await open(this.path, FLAGS, 0o600);
    await file.appendFile(text).finally(() => file.close());
  }
}

const ownLine = (msg: string) => JSON.stringify({ time: new Date(), name: 'supervisor', msg });
