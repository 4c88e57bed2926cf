import type { CheckpointIndex } from '../../model/collections/checkpoint-index.js';
import { formatManifest, parseManifest } from '../../model/collections/manifest.js';
import type { Segment, Tree } from '../../model/collections/tree.js';
import type { Lease } from '../../model/replay-contract.js';
import type { Call, Http } from '../http.js';
import { uploadTree } from '../transfer/upload.js';
import { leasePath } from './api.js';

export interface CheckpointContent {
  tree: Tree;
  entries: CheckpointIndex;
}

export interface FileToSend {
  location: string;
  size: number;
  sharesBlocks: boolean;
}

/** The runner's calls for one container's checkpoints. */
export class CheckpointApi {
  constructor(
    private readonly http: Http,
    private readonly lease: Lease,
  ) {}

  /** The checkpoint that the container begins from. */
  async toRestore(signal: AbortSignal): Promise<CheckpointContent> {
    const { manifest_text, entries } = await this.http.json<{ manifest_text: string; entries: CheckpointIndex }>(
      'GET',
      `${leasePath(this.lease)}/checkpoint`,
      { signal },
    );
    return { tree: parseManifest(manifest_text), entries };
  }

  /** Stores the files' bytes, and returns the segments of each. */
  async send(files: readonly FileToSend[], call: Pick<Call, 'signal' | 'retryTimeoutMs'>): Promise<Segment[][]> {
    // Only files of one folder share a block, so these paths decide the packing.
    const named = files.map((file, index) => ({ ...file, path: file.sharesBlocks ? `${index}` : `own${index}/file` }));
    const stored = parseManifest(await uploadTree(this.http, { files: named, directories: [] }, call));
    return named.map(({ path }) => stored.files.get(path) ?? []);
  }

  /** Ends a round of saving. `content` is null if the round saved nothing. */
  async report(round: number, content: CheckpointContent | null, problem: string | null, signal: AbortSignal) {
    const saved = content && { manifest_text: formatManifest(content.tree), entries: content.entries };
    await this.http.json('PUT', `${leasePath(this.lease)}/checkpoint`, {
      json: { round, saved, problem },
      signal,
      retryTimeoutMs: Number.POSITIVE_INFINITY,
    });
  }
}
