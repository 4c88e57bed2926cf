import type { Difference } from './reuse.js';

/** The answer to "why?" about a request. */
export interface Explanation {
  /** Why it waits or how it ended, and whether it was reused, in sentences. */
  reasons: string[];
  /** If it was not reused: the most similar of its owner's earlier containers. */
  nearest: { container_uuid: string; differences: Difference[] } | null;
}
