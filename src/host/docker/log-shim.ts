import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { ignoreMissing } from '../../model/refusal.js';
import type { Scratch } from '../files/scratch.js';
import { bootId, identify, isAlive, type ProcessId } from '../process.js';
import type { DockerEngine } from './engine.js';
import type { FollowOrders, FollowResult, StreamFiles } from './follow.js';

const PROGRAM = fileURLToPath(new URL('../../bundles/log-shim.js', import.meta.url));
const ADOPTED_CHECK_MS = 200;

/** Which shim follows a container. Release 0.1 had a `docker` process for each container, and no mark. */
interface AttachmentRecord extends ProcessId {
  mark?: string;
}

/**
 * One detached process that copies the streams of this runner's containers to files, and records Docker's events about
 * them. The shim outlives the runner, so both stay complete while the runner is down. `docker start --attach` would not
 * do: it passes every signal that it gets on to the job.
 */
export class LogShim {
  #process: ChildProcess | undefined;
  /** By mark, what to call when the shim has finished with a container. */
  readonly #waiting = new Map<string, (couldNotWrite: boolean) => void>();

  constructor(private readonly engine: DockerEngine) {
    // Started now, so that the first job does not wait for it.
    this.spawn();
  }

  /** Starts the container by id, so that a stale shim can never start a later container of the same name. */
  start(id: string, files: StreamFiles, scratch: Scratch): Promise<Attachment> {
    return this.follow({ ...files, id, start: true }, scratch);
  }

  /** Takes over the output of a running container that no shim follows any more. */
  attach(id: string, files: StreamFiles, scratch: Scratch): Promise<Attachment> {
    return this.follow({ ...files, stdin: undefined, id, start: false }, scratch);
  }

  private async follow(task: Omit<FollowOrders, 'eventsFile' | 'mark'>, scratch: Scratch): Promise<Attachment> {
    const shim = this.#process ?? this.spawn();
    if (shim.pid === undefined) throw (await once(shim, 'error'))[0];
    const mark = join(scratch.folder, `followed-${randomUUID()}`);
    const orders: FollowOrders = { ...task, eventsFile: scratch.eventsRecord, mark };
    for (const file of [mark, orders.eventsFile, orders.stdout, orders.stderr]) appendFileSync(file, '');
    const ended = new Promise<boolean>((resolve) => this.#waiting.set(mark, resolve));
    shim.send(orders);
    const record = { ...identify(shim.pid), mark };
    writeFileSync(scratch.logShimRecord, JSON.stringify(record));
    return new Attachment(record, ended);
  }

  private spawn(): ChildProcess {
    const shim = fork(PROGRAM, [this.engine.socket], { detached: true, stdio: 'ignore', cwd: '/', execArgv: [] });
    const finish = ({ mark, couldNotWrite }: FollowResult) => {
      this.#waiting.get(mark)?.(couldNotWrite);
      this.#waiting.delete(mark);
    };
    const forget = () => {
      if (this.#process !== shim) return;
      this.#process = undefined;
      for (const mark of this.#waiting.keys()) finish({ mark, couldNotWrite: false });
    };
    this.#process = shim.on('message', finish).on('exit', forget).on('error', forget);
    return shim;
  }
}

/** A log shim's work on one container. It ends once the container has exited and all its output is written. */
export class Attachment {
  /** Known only to the process that gave the shim its orders. */
  couldNotWrite = false;
  readonly #ended: Promise<void> | undefined;

  constructor(
    private readonly record: AttachmentRecord,
    ended?: Promise<boolean>,
  ) {
    this.#ended = ended?.then((couldNotWrite) => {
      this.couldNotWrite = couldNotWrite;
    });
  }

  /** The attachment that an earlier attempt recorded, ended or not. */
  static recall({ logShimRecord }: Scratch): Attachment | undefined {
    try {
      return new Attachment(JSON.parse(readFileSync(logShimRecord, 'utf8')) as AttachmentRecord);
    } catch (error) {
      // A power cut can leave the record empty.
      return error instanceof SyntaxError ? new Attachment({ pid: 0, boot: '', startTicks: '' }) : ignoreMissing(error);
    }
  }

  get predatesBoot(): boolean {
    return this.record.boot !== bootId();
  }

  async ended(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { record } = this;
    if (this.#ended) await Promise.race([this.#ended, once(signal, 'abort')]);
    else
      while (isAlive(record) && (!record.mark || existsSync(record.mark)))
        await sleep(ADOPTED_CHECK_MS, undefined, { signal });
    signal.throwIfAborted();
  }
}
