import type { Difference } from './reuse.js';

export const FILE_CHANGES = ['changed', 'added', 'removed', 'link', 'mode', 'unknown'] as const;

/** How the files of one mount differ. `unknown` files have equal sizes, and there was too much to compare them all. */
export interface FileDifferences {
  /** The first few files of each kind of change. A folder's path ends in a slash. */
  items: { path: string; change: (typeof FILE_CHANGES)[number] }[];
  counts: Partial<Record<(typeof FILE_CHANGES)[number], number>>;
}

/** What lies ahead of a queued request. */
export interface Prospect {
  /** 1 if it is expected to start next. Null if it is not queued, or is too far back to tell. */
  place: number | null;
  expected_start: string | null;
  /** When it will start, what stands in its way, and what would start now, in sentences. */
  reasons: string[];
}

/** The answer to "why?" about a request. */
export interface Explanation {
  /** Why it waits or how it ended, and whether it was reused, in sentences. */
  reasons: string[];
  /** For a queued request, if it can be foreseen. */
  expected_start?: string | null;
  /** If it was not reused: the most similar of its owner's earlier containers. */
  nearest: { container_uuid: string; differences: (Difference & { files?: FileDifferences })[] } | null;
}
