import type { Container, ContainerRequest } from '../records/records.js';
import { consequenceOf, type Failure } from './failure.js';
import type { Outcome } from './states.js';

export type Verdict =
  | { next: 'end'; outcome: Outcome; failure: Failure | null }
  | { next: 'retry'; failure: Failure }
  | { next: 'replace' };

/** Why a container that has ended did not succeed, if it did not. */
export function failureOf({ exit_code: code, failure }: Pick<Container, 'exit_code' | 'failure'>): Failure | null {
  return failure ?? (code === 0 ? null : { kind: 'exit_code', message: `the command exited with code ${code}` });
}

/** What the end of its container means for a request. */
export function verdictOn(
  request: Pick<ContainerRequest, 'container_count' | 'container_count_max' | 'retry_exit_codes'>,
  container: Pick<Container, 'exit_code' | 'failure'> & Partial<Pick<Container, 'workspace_uuid' | 'started_at'>>,
  mayRequeue = false,
): Verdict {
  const { exit_code: code } = container;
  const failure = failureOf(container);
  if (!failure) return { next: 'end', outcome: 'succeeded', failure };

  if (mayRequeue && failure.kind === 'time_limit') return { next: 'replace' };
  const usual = code !== null && request.retry_exit_codes.includes(code) ? 'retry' : consequenceOf(failure.kind);
  // A workspace that has started is never retried, since a new container would not have this one's files.
  const consequence = container.workspace_uuid && container.started_at ? 'end' : usual;
  if (consequence === 'replace') return { next: 'replace' };
  if (consequence === 'retry' && request.container_count < request.container_count_max) {
    return { next: 'retry', failure };
  }
  const wasCancelled = failure.kind === 'cancelled' || failure.kind === 'killed';
  return { next: 'end', outcome: wasCancelled ? 'cancelled' : 'failed', failure };
}

const MAX_BACKOFF_MS = 10 * 60_000;

/** The backoff after `attempts` counted attempts. It doubles with each attempt. */
export function backoffMs(attempts: number, firstMs: number): number {
  return Math.min(firstMs * 2 ** Math.max(attempts - 1, 0), Math.max(MAX_BACKOFF_MS, firstMs));
}
