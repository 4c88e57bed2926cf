import type { ResourceDefaults } from './constraints.js';

/** The site's choices that the records follow. */
export interface Policy {
  defaults: ResourceDefaults;
  /** From TERM to KILL. */
  stopGraceMs: number;
  /** How long a draft, or a request at priority 0, lasts. */
  holdMs: number;
  /** The wait before the second attempt. */
  retryBackoffMs: number;
  logLimit: number;
}
