import { type FileHandle, open } from 'node:fs/promises';
import { ApiError } from '../../client/errors.js';
import { bytesOf } from '../../client/transfer/upload.js';
import { imageFiles } from '../../host/docker/image-files.js';
import { ContainerView, LiveContainerView } from '../../host/files/container-view.js';
import { selectionOf } from '../../model/collections/glob.js';
import type { SourceFile } from '../../model/collections/packing.js';
import { type ScanOptions, type Skipped, scanTree, whyUnstorable } from '../../model/collections/scan.js';
import { dockerName } from '../../model/ids.js';
import { hasCode, messageOf } from '../../model/refusal.js';
import { shorten } from '../../model/requests/summary.js';
import type { LeasedContainer, RunnerHost } from './host.js';

const MAX_NAMED = 100;
const MAX_TEXT = 300;

interface StoreOptions {
  /** If not, Docker has lost the container, whose processes may still be running. */
  hasExited: boolean;
  skipUnreadable: boolean;
  isFirstTry: boolean;
  signal: AbortSignal;
}

/** One try at storing all that can be stored of the job's output path. Returns the portable data hash. */
export async function storeOutput(host: RunnerHost, job: LeasedContainer, options: StoreOptions): Promise<string> {
  const { container, scratch, layout } = job;
  const { hasExited, skipUnreadable, isFirstTry, signal } = options;
  // A checkpoint may have stored the same blocks.
  const isFinal = hasExited && isFirstTry && !container.checkpoint_path;
  const live = hasExited ? undefined : new LiveContainerView(layout);
  const view = live ?? new ContainerView(layout, imageFiles(host.engine, dockerName(container)), scratch.copies);
  const openFile = (location: string) => live?.open(location) ?? open(location);

  for (let limit: ScanOptions = {}; ; ) {
    const skipped = { first: [] as Skipped[], count: 0, kept: 0 };
    const note = (path: string, why: string) => {
      if (++skipped.count <= MAX_NAMED)
        skipped.first.push({ path: shorten(path, MAX_TEXT), why: shorten(why, MAX_TEXT) });
    };
    const onError = (path: string, error: unknown) => {
      const why = whyUnstorable(error) ?? (skipUnreadable ? whyUnreadable(error) : undefined);
      if (!why || signal.aborted) throw error;
      note(path, why);
    };
    const onBrokenLink = (path: string, error: Error, isKept: boolean) => {
      if (isKept) skipped.kept += 1;
      note(path, isKept ? `${error.message}; only the link is kept` : error.message);
    };
    const selection = selectionOf(container.output_glob);
    const tree = await scanTree(String(container.output_path), view, selection, {
      ...limit,
      keepLinks: true,
      onError,
      onBrokenLink,
      signal,
    });
    if (skipUnreadable || live) {
      tree.files = await readable(tree.files, openFile, onError, signal);
      const originals = new Set(tree.files.map(({ path }) => path));
      tree.copies = tree.copies?.filter(({ original }) => originals.has(original)) ?? [];
    }
    try {
      return await host.api.saveOutput(job.lease, tree, skipped, { signal, openFile, isFinal });
    } catch (error) {
      const entries = tree.files.length + tree.directories.length + (tree.copies?.length ?? 0) + skipped.kept;
      if (!(error instanceof ApiError && error.status === 413) || entries < 2) throw error;
      // The manifest is too long for the API, so keep fewer entries.
      limit = { maxEntries: Math.floor(entries * 0.75) };
    }
  }
}

/** Undefined if the runner is short of something, which is no fault of the file. */
function whyUnreadable(error: unknown): string | undefined {
  return hasCode(error, 'EMFILE', 'ENFILE', 'ENOMEM') ? undefined : `it cannot be read: ${messageOf(error)}`;
}

/** Reads each file to its end, since one bad file would fail the whole block that it shares with others. */
async function readable(
  files: SourceFile[],
  openFile: (location: string) => Promise<FileHandle>,
  onError: (path: string, error: unknown) => void,
  signal: AbortSignal,
): Promise<SourceFile[]> {
  const kept: SourceFile[] = [];
  for (const file of files) {
    const whole = { size: file.size, pieces: [{ file, offset: 0, length: file.size }] };
    try {
      for await (const _ of bytesOf(whole, openFile, signal));
      kept.push(file);
    } catch (error) {
      onError(file.path, error);
    }
  }
  return kept;
}
