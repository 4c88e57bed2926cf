import type { Container, ContainerRequest } from '../records/records.js';
import type { FailureKind } from './failure.js';
import { consequenceOf, type Failure, isInterruption } from './failure.js';
import { failureOf, type Verdict, verdictOn } from './verdict.js';

// A multi-node job is a batch whose requests start together, stop together and are retried together.

export const MAX_NODES = 256;
const MASTER_PORT = '29500';

export interface Peer {
  uuid: string;
  address: string;
}

/** `torchrun` takes the `PET_` forms as the defaults of its flags. */
export function nodeVariables(rank: number, peers: readonly Peer[], port = MASTER_PORT): Record<string, string> {
  const common = {
    MASTER_ADDR: String(peers[0]?.address),
    MASTER_PORT: port,
    NODE_RANK: String(rank),
    NNODES: String(peers.length),
  };
  return {
    ...common,
    ...Object.fromEntries(Object.entries(common).map(([name, value]) => [`PET_${name}`, value])),
    BERTH_PEERS: peers.map(({ address }) => address).join(','),
  };
}

export function peerFailure(rank: number, { message }: Failure): Failure {
  return { kind: 'peer', message: `node ${rank} failed: ${message}` };
}

/**
 * One verdict for each node, all of the same kind, once all their containers have ended. A non-zero exit code is always
 * retried: a node that has lost a peer exits with one, often before Berth knows of the loss.
 */
export function verdictsOnNodes(
  request: Pick<ContainerRequest, 'container_count' | 'container_count_max' | 'retry_exit_codes'> &
    Partial<Pick<ContainerRequest, 'scheduling_parameters'>>,
  containers: readonly Pick<Container, 'exit_code' | 'failure'>[],
  mayRequeue = false,
): Verdict[] {
  const failures = containers.map(failureOf);
  if (failures.every((failure) => !failure)) return containers.map((container) => verdictOn(request, container));
  const kinds = failures.flatMap((failure) => failure?.kind ?? []);
  const isFatal = (kind: FailureKind) => !['time_limit', 'exit_code'].includes(kind) && consequenceOf(kind) === 'end';
  if (mayRequeue && kinds.includes('time_limit') && !kinds.some(isFatal))
    return containers.map(() => ({ next: 'replace' }));

  const rankOf = (consequence: string) =>
    failures.findIndex(
      (failure) => failure && failure.kind !== 'exit_code' && consequenceOf(failure.kind) === consequence,
    );
  // The others reached the time limit while a node or its Docker was down, which is why the job has no new checkpoint.
  const lostAtTimeLimit = request.scheduling_parameters?.requeue && kinds.some(isInterruption) && !kinds.some(isFatal);
  const final = lostAtTimeLimit ? -1 : rankOf('end');
  const culprit = [final, rankOf('retry'), failures.findIndex((failure) => failure?.kind === 'exit_code')].find(
    (rank) => rank >= 0,
  );
  const cause = culprit !== undefined && failures[culprit];
  if (!cause) return containers.map(() => ({ next: 'replace' }));
  return failures.map((own) => {
    const failure = own && own.kind !== 'peer' ? own : peerFailure(culprit, cause);
    if (final < 0 && request.container_count < request.container_count_max) return { next: 'retry', failure };
    return { next: 'end', outcome: ['cancelled', 'killed'].includes(cause.kind) ? 'cancelled' : 'failed', failure };
  });
}
