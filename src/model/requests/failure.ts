/**
 * What can go wrong with a job, and what follows for a request that still wants the result:
 * `retry` costs an attempt, `replace` does not, and `end` makes the request Final.
 */
const CONSEQUENCES = {
  image: 'end',
  mount: 'end',
  command: 'end',
  output: 'end',
  exit_code: 'end',
  out_of_memory: 'end',
  time_limit: 'end',
  capacity: 'end',
  dependency: 'end',
  cancelled: 'end',
  killed: 'end',
  expired: 'end',
  unsatisfied: 'end',
  address: 'end',
  idle: 'end',
  invalid: 'end',
  docker: 'retry',
  runner: 'retry',
  start: 'retry',
  set_aside: 'replace',
  held: 'replace',
  peer: 'replace',
  preempted: 'replace',
  drained: 'replace',
  gpu: 'replace',
  not_on_runner: 'replace',
  requeued: 'replace',
} as const;

export type FailureKind = keyof typeof CONSEQUENCES;
export const FAILURE_KINDS = Object.keys(CONSEQUENCES) as FailureKind[];

export interface Failure {
  kind: FailureKind;
  message: string;
  /** For `dependency`: the message of the first failure in the chain. */
  cause?: string | undefined;
}

export function consequenceOf(kind: FailureKind): 'end' | 'retry' | 'replace' {
  return CONSEQUENCES[kind];
}

/** Whether Docker or the machine failed under the job. */
export const isInterruption = (kind: FailureKind) => kind === 'docker' || kind === 'runner';

/** Temporal keeps at most 4 KiB of a failure. */
const MAX_MESSAGE_LENGTH = 1000;

/** Thrown where trying the same step again would not help: it ends the container. */
export class JobFailure extends Error {
  override name = 'JobFailure';

  constructor(
    readonly kind: FailureKind,
    message: string,
  ) {
    super(message.slice(0, MAX_MESSAGE_LENGTH));
  }
}
