import { ApiError, InvalidInputError, NotFoundError } from '../../client/errors.js';
import { CheckpointApi } from '../../client/runner/checkpoints.js';
import { CheckpointFolder, type FolderEntry, filesIn, type Scan } from '../../host/checkpoints/folder.js';
import { indexOf, restoreFolder } from '../../host/checkpoints/restore.js';
import {
  digestOf,
  fingerprintOf,
  type SavedFile,
  SavedFiles,
  SMALL_FILE_LIMIT,
} from '../../host/checkpoints/saved-files.js';
import { addDirectory, emptyTree } from '../../model/collections/tree.js';
import { JobFailure } from '../../model/requests/failure.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/** The state of the folder that a round is to save. */
export interface Selection {
  scan: Scan;
  /** The files that differ from their saved version. */
  changed: FolderEntry[];
  /** Files that are mapped into memory can change without a new stamp. */
  mapped: ReadonlySet<string>;
  problem: string | null;
}

/** Moves a job's checkpoint folder to and from the control process. */
export class CheckpointStore {
  readonly folder: CheckpointFolder;
  readonly api: CheckpointApi;

  constructor(
    private readonly host: RunnerHost,
    private readonly job: LeasedContainer,
  ) {
    this.folder = new CheckpointFolder(String(job.container.checkpoint_path), job.layout, job.container.mounts);
    this.api = new CheckpointApi(host.api.http, job.lease);
  }

  savedFiles(): Promise<SavedFiles> {
    return SavedFiles.read(this.job.scratch.savedFilesRecord);
  }

  async restore(signal: AbortSignal): Promise<void> {
    try {
      const content = await this.api.toRestore(signal);
      await restoreFolder(this.folder, content, (tree, into) => this.host.api.download(tree, into, { signal }));
      await (await SavedFiles.ofRestored(this.folder, content.tree, signal)).write(this.job.scratch.savedFilesRecord);
    } catch (error) {
      const isLost = error instanceof NotFoundError || error instanceof InvalidInputError;
      throw isLost ? new JobFailure('mount', `cannot restore ${this.folder.containerPath}: ${error.message}`) : error;
    }
  }

  /** Sends the changed files, and returns the record of the new checkpoint. */
  async upload(
    { scan, changed, mapped }: Selection,
    saved: SavedFiles,
    locate: (path: string) => string,
    call: { signal: AbortSignal; retryTimeoutMs: number },
  ): Promise<SavedFiles> {
    const files = new Map<string, SavedFile>();
    for (const { path } of filesIn(scan)) {
      const known = saved.latest.get(path);
      if (known) files.set(path, known);
    }
    const unsent = [];
    for (const { path, stamp, info } of changed) {
      call.signal.throwIfAborted();
      const [location, size] = [locate(path), Number(info.size)];
      const sha256 = size < SMALL_FILE_LIMIT ? await digestOf(location) : undefined;
      const segments = sha256 ? saved.segmentsOf(path, sha256) : undefined;
      const file = { stamp: mapped.has(path) ? null : stamp, size, segments: segments ?? [], sha256 };
      files.set(path, file);
      if (!segments) unsent.push({ file, location, size, sharesBlocks: sha256 !== undefined });
    }
    const sent = await this.api.send(unsent, call);
    for (const [index, { file }] of unsent.entries()) file.segments = sent[index] ?? [];
    return new SavedFiles(files, saved.restored, fingerprintOf(scan));
  }

  /** Records the uploaded files as the round's checkpoint. */
  async commit(round: number, { scan, problem }: Selection, files: SavedFiles, signal: AbortSignal): Promise<void> {
    const tree = emptyTree();
    for (const { path, type } of scan.entries) if (type === 'directory') addDirectory(tree, path);
    for (const [path, { segments }] of files.latest) tree.files.set(path, segments);
    const record = this.job.scratch.savedFilesRecord;
    try {
      await this.api.report(round, { tree, entries: indexOf(scan.entries) }, problem, signal);
    } catch (error) {
      // A block has been deleted, or its signature has expired. The next try sends every file again.
      if (error instanceof ApiError && error.message.startsWith('manifest_text'))
        await (await this.savedFiles()).withoutBlocks().write(record);
      throw error;
    }
    await files.write(record);
  }
}
