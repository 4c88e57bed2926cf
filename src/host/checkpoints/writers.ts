import { readFile } from 'node:fs/promises';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import type { Exit } from '../../model/replay-contract.js';
import { writeAtomically } from '../../streams/atomic-write.js';
import type { DockerEngine } from '../docker/engine.js';
import type { Scratch } from '../files/scratch.js';
import { KeyedQueue } from '../keyed-queue.js';
import type { CheckpointFolder } from './folder.js';
import { type StopNote, type WatchedFile, watch } from './half-written.js';
import { openFilesByHelper } from './helpers.js';
import { type OpenFile, readOpenFiles } from './open-files.js';

/** By the record's path. TERM and KILL are two activities, and their writes would undo each other. */
const notesUnderWay = new KeyedQueue();

/** Follows which files of its checkpoint folder a job is writing. What it has seen outlasts a restart of the runner. */
export class Writers {
  constructor(
    private readonly engine: DockerEngine,
    private readonly folder: CheckpointFolder,
    private readonly scratch: Scratch,
  ) {}

  /** Lists the open files, and records them so that the next look can tell how long each has been open. */
  async look(dockerId: string): Promise<WatchedFile[]> {
    const open = await this.current(dockerId);
    await writeList(this.scratch.openFilesRecord, open);
    return open;
  }

  noteStop(dockerId: string): Promise<void> {
    const record = this.scratch.stopNotesRecord;
    return notesUnderWay.run(record, async () => {
      const notes = await this.stopNotes();
      await writeList(record, [...notes, { at: Date.now(), open: await this.current(dockerId) }]);
    });
  }

  /** For a signal that is not meant to stop the job, such as the warning of its time limit. Only the latest counts. */
  async noteSignal(dockerId: string, signal: number): Promise<void> {
    await writeList(this.scratch.signalNoteRecord, [{ at: Date.now(), open: await this.current(dockerId), signal }]);
  }

  /** The notes of the job's stop or, if it was not stopped, of a signal that its exit code names. */
  async notesOnExit(exit: Exit | null): Promise<StopNote[]> {
    const stops = await this.stopNotes();
    if (stops.length > 0) return stops;
    const signals = await readList<StopNote & { signal: number }>(this.scratch.signalNoteRecord);
    return signals.filter(({ signal }) => exit?.code === 128 + signal);
  }

  stopNotes(): Promise<StopNote[]> {
    return readList(this.scratch.stopNotesRecord);
  }

  private async current(dockerId: string): Promise<WatchedFile[]> {
    const before = await readList<WatchedFile>(this.scratch.openFilesRecord);
    const open = (await this.list(dockerId)).filter(({ path }) => !this.folder.isMounted(path));
    return watch(open, before, Date.now());
  }

  private async list(dockerId: string): Promise<OpenFile[]> {
    const { containerPath } = this.folder;
    const seen = await readOpenFiles(dockerId, containerPath).catch((error) => {
      if (!hasCode(error, 'EACCES', 'EPERM')) throw error;
    });
    return seen ?? openFilesByHelper(this.engine, dockerId, containerPath);
  }
}

async function readList<Item>(record: string): Promise<Item[]> {
  // These records are not flushed, so a power cut can leave one empty.
  return JSON.parse((await readFile(record, 'utf8').catch(ignoreMissing)) || '[]');
}

function writeList(record: string, items: readonly object[]): Promise<void> {
  return writeAtomically(record, JSON.stringify(items));
}
