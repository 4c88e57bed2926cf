import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { copyAside } from '../../host/checkpoints/copies.js';
import { filesIn, isSameScan, outwaitStamps, type Scan } from '../../host/checkpoints/folder.js';
import { beingWritten, cutOff, endedUnobserved, type FileState, judge } from '../../host/checkpoints/half-written.js';
import { makeReadable } from '../../host/checkpoints/helpers.js';
import type { SavedFiles } from '../../host/checkpoints/saved-files.js';
import { Writers } from '../../host/checkpoints/writers.js';
import { dockerName } from '../../model/ids.js';
import { hasCode } from '../../model/refusal.js';
import type { Exit } from '../../model/replay-contract.js';
import { DEFAULT_CHECKPOINT_SECONDS, FINAL_ROUND } from '../../model/requests/checkpoints.js';
import { CheckpointStore, type Selection } from './checkpoint-store.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/** A round waits half the interval for the job to close its files, within these bounds. */
const PATIENCE_MS = { least: 5000, most: 60_000 };
const LOOK_PAUSE_MS = 100;
/** A frozen job does not wait out a long outage of the control process. */
const FROZEN_RETRY_MS = 10_000;

/** What a round has got from the folder. `upload` no longer needs the job to be frozen. */
type Taken = { selection: Selection; upload: () => Promise<SavedFiles> } | { problem: string };

/** One round of saving a job's checkpoint folder. */
export class CheckpointSaver {
  readonly #store: CheckpointStore;
  readonly #writers: Writers;

  constructor(
    private readonly host: RunnerHost,
    private readonly job: LeasedContainer,
    private readonly signal: AbortSignal,
  ) {
    this.#store = new CheckpointStore(host, job);
    this.#writers = new Writers(host.engine, this.#store.folder, job.scratch);
  }

  async saveRunning(round: number): Promise<void> {
    const saved = await this.#store.savedFiles();
    try {
      const taken = (await this.takeUnchanged(saved)) ?? (await this.takeWhenQuiet(saved));
      if (taken) await this.finish(round, taken);
    } finally {
      await rm(this.job.scratch.checkpointCopies, { recursive: true, force: true });
    }
  }

  async saveExited(exit: Exit | null): Promise<void> {
    const saved = await this.#store.savedFiles();
    const notes = await this.#writers.notesOnExit(exit);
    const taken = await this.withReadAccess(async (): Promise<Taken> => {
      const scan = await this.#store.folder.scan(this.signal);
      if (endedUnobserved(exit, notes) && saved.latest.size > 0 && !saved.covers(scan))
        return { problem: 'the job ended abruptly, perhaps in the middle of a file, so the checkpoint before is kept' };
      const selection = select(scan, saved, exit ? cutOff(exit, notes, statesOf(scan, saved), saved.latest) : []);
      if (!('scan' in selection)) return selection;
      const files = await this.uploadInPlace(selection, saved, Number.POSITIVE_INFINITY);
      // When Docker has failed, the job may still be running.
      if (!isSameScan(scan, await this.#store.folder.scan(this.signal)))
        throw new Error('the folder changed while it was being saved');
      return { selection, upload: async () => files };
    });
    await this.finish(FINAL_ROUND, taken);
  }

  private async finish(round: number, taken: Taken): Promise<void> {
    if ('problem' in taken) await this.#store.api.report(round, null, taken.problem, this.signal);
    else await this.#store.commit(round, taken.selection, await taken.upload(), this.signal);
  }

  /** A folder that is as it was last saved needs no freeze. */
  private async takeUnchanged(saved: SavedFiles): Promise<Taken | undefined> {
    // An error here may come from the job's own changes. If it lasts, the scan of the frozen job meets it again.
    const scan = await this.#store.folder.scan(this.signal).catch(() => undefined);
    if (!scan || !saved.covers(scan)) return undefined;
    const selection = { scan, changed: [], mapped: new Set<string>(), problem: scan.skipped[0] ?? null };
    return { selection, upload: async () => saved };
  }

  /** Waits for a moment at which no file is half-written. Undefined if the job exits or is stopped first. */
  private async takeWhenQuiet(saved: SavedFiles): Promise<Taken | undefined> {
    const { containers } = this.host;
    const name = dockerName(this.job.container);
    const interval = (this.job.container.scheduling_parameters.checkpoint_every ?? DEFAULT_CHECKPOINT_SECONDS) * 1000;
    const deadline = Date.now() + Math.min(Math.max(interval / 2, PATIENCE_MS.least), PATIENCE_MS.most);
    for (;;) {
      const began = Date.now();
      const isLastLook = began >= deadline;
      const state = await containers.inspect(name);
      // A job that is being stopped needs all of its grace time.
      if (!state?.Running || (await this.#writers.stopNotes()).length > 0) return undefined;
      // The job is frozen only if it looks quiet, so that the wait does not slow the writing down.
      if (isLastLook || (await this.look(state.id, saved)).halfWritten.length === 0) {
        try {
          if (!(await containers.freeze(name))) return undefined;
          const taken = await this.withReadAccess(() => this.takeFrozen(state.id, saved, isLastLook));
          if (taken) return taken;
        } finally {
          await containers.thaw(name);
        }
      }
      if (isLastLook) return { problem: 'the folder changed while it was being saved' };
      const pause = Math.min(Math.max(LOOK_PAUSE_MS, Date.now() - began), Math.max(deadline - Date.now(), 0));
      await sleep(pause, undefined, { signal: this.signal });
    }
  }

  private async look(dockerId: string, saved: SavedFiles) {
    const open = await this.#writers.look(dockerId);
    const differs = ({ path, inode, size, mtime }: (typeof open)[number]) =>
      !saved.latest.get(path)?.stamp?.startsWith(`${inode}:${size}:${mtime}:`);
    return {
      halfWritten: beingWritten(open, saved.latest, Date.now())
        .filter(differs)
        .map(({ path }) => path),
      mapped: new Set(open.filter(({ how }) => how === 'mapped').map(({ path }) => path)),
    };
  }

  /** Undefined if the moment is not a good one. */
  private async takeFrozen(dockerId: string, saved: SavedFiles, isLastLook: boolean): Promise<Taken | undefined> {
    const { folder } = this.#store;
    const { signal } = this;
    // The scan comes first: if the job is thawed early and opens a file after the look, the second scan differs.
    const scan = await folder.scan(signal);
    await outwaitStamps(scan);
    const { halfWritten, mapped } = await this.look(dockerId, saved);
    if (halfWritten.length > 0 && !isLastLook) return undefined;
    const selection = select(scan, saved, halfWritten, mapped);
    if (!('scan' in selection)) return selection;

    const into = this.job.scratch.checkpointCopies;
    const copies = await copyAside(folder, selection.changed, { into, reserve: this.host.minFreeSpace, signal });
    // Without room for copies, the job stays frozen while its own files are sent.
    const sent = copies ? undefined : await this.uploadInPlace(selection, saved, FROZEN_RETRY_MS);
    if (!isSameScan(scan, await folder.scan(signal))) return undefined;
    const call = { signal, retryTimeoutMs: Number.POSITIVE_INFINITY };
    const upload = async () => sent ?? this.#store.upload(selection, saved, (path) => String(copies?.get(path)), call);
    return { selection, upload };
  }

  private uploadInPlace(selection: Selection, saved: SavedFiles, retryTimeoutMs: number): Promise<SavedFiles> {
    const locate = (path: string) => this.#store.folder.locate(path);
    return this.#store.upload(selection, saved, locate, { signal: this.signal, retryTimeoutMs });
  }

  private async withReadAccess<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, 'EACCES')) throw error;
      await makeReadable(this.host.engine, this.#store.folder);
      return work();
    }
  }
}

function statesOf(scan: Scan, saved: SavedFiles): Map<string, FileState> {
  return new Map(
    filesIn(scan).map((file) => {
      const { size, ino, mtimeNs } = file.info;
      return [
        file.path,
        { size: Number(size), inode: String(ino), mtime: String(mtimeNs), isChanged: !saved.has(file) },
      ];
    }),
  );
}

function select(
  whole: Scan,
  saved: SavedFiles,
  halfWritten: string[],
  mapped = new Set<string>(),
): Selection | { problem: string } {
  const { saves, problem } = judge(halfWritten, statesOf(whole, saved), saved.latest);
  if (!saves) return { problem: String(problem) };
  const scan = { ...whole, entries: whole.entries.filter(({ path }) => !halfWritten.includes(path)) };
  const changed = filesIn(scan).filter((file) => !saved.has(file) || mapped.has(file.path));
  return { scan, changed, mapped, problem: problem ?? scan.skipped[0] ?? null };
}
