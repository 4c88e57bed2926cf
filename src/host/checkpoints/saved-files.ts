import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Segment, Tree } from '../../model/collections/tree.js';
import { ignoreMissing } from '../../model/refusal.js';
import { writeAtomically } from '../../streams/atomic-write.js';
import { type CheckpointFolder, type FolderEntry, filesIn, outwaitStamps, type Scan } from './folder.js';

export interface SavedFile {
  /** Null if the file has to be read again, whatever its stamp. */
  stamp: string | null;
  size: number;
  segments: Segment[];
  /** Only for a small file. */
  sha256?: string | undefined;
}

/**
 * Smaller files share blocks, so their segments depend on what else was saved with them, and they are recognised by
 * their digest. A larger file has blocks of its own, so the same bytes always give the same segments.
 */
export const SMALL_FILE_LIMIT = 256 * 1024;

export const digestOf = async (location: string) =>
  createHash('sha256')
    .update(await readFile(location))
    .digest('hex');

/** The runner's record of the files in a container's latest checkpoint. It outlasts a restart of the runner. */
export class SavedFiles {
  constructor(
    readonly latest = new Map<string, SavedFile>(),
    /** The small files of the checkpoint that the container began from. */
    readonly restored = new Map<string, SavedFile>(),
    /** A digest of the scan that was saved, or null if only a part of it was. */
    readonly fingerprint: string | null = null,
  ) {}

  static async read(record: string): Promise<SavedFiles> {
    const text = await readFile(record, 'utf8').catch(ignoreMissing);
    if (!text) return new SavedFiles();
    const { latest, restored, fingerprint } = JSON.parse(text);
    return new SavedFiles(new Map(latest), new Map(restored), fingerprint);
  }

  /** Describes a folder that has just been restored from `tree`. */
  static async ofRestored(folder: CheckpointFolder, tree: Tree, signal: AbortSignal): Promise<SavedFiles> {
    const scan = await folder.scan(signal);
    const files = new Map<string, SavedFile>();
    for (const { path, stamp, info } of filesIn(scan)) {
      const segments = tree.files.get(path);
      const sha256 = info.size < SMALL_FILE_LIMIT ? await digestOf(folder.locate(path)) : undefined;
      if (segments) files.set(path, { stamp, size: Number(info.size), segments, sha256 });
    }
    await outwaitStamps(scan);
    return new SavedFiles(files, new Map([...files].filter(([, { sha256 }]) => sha256)), fingerprintOf(scan));
  }

  write(record: string): Promise<void> {
    const { latest, restored, fingerprint } = this;
    const text = JSON.stringify({ latest: [...latest], restored: [...restored], fingerprint });
    return writeAtomically(record, text, { flush: true });
  }

  has({ path, stamp }: Pick<FolderEntry, 'path' | 'stamp'>): boolean {
    return this.latest.get(path)?.stamp === stamp;
  }

  /** Whether the folder is just as it was saved. */
  covers(scan: Scan): boolean {
    return this.fingerprint === fingerprintOf(scan) && filesIn(scan).every((file) => this.has(file));
  }

  /** The restored version comes first, so that a job which ends where it began gives the same hash again. */
  segmentsOf(path: string, sha256: string): Segment[] | undefined {
    return [this.restored.get(path), this.latest.get(path)].find((file) => file?.sha256 === sha256)?.segments;
  }

  /** The same record, with every file to be read and sent again. */
  withoutBlocks(): SavedFiles {
    return new SavedFiles(
      new Map([...this.latest].map(([path, { size }]) => [path, { stamp: null, size, segments: [] }])),
    );
  }
}

export function fingerprintOf({ entries }: Scan): string {
  const hash = createHash('sha256');
  for (const { path, stamp } of entries) hash.update(`${path}\0${stamp}\0`);
  return hash.digest('hex');
}
