import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { Container } from '../records/records.js';
import { fieldName } from '../validation.js';
import { DEFAULT_CHECKPOINT_SECONDS } from './checkpoints.js';
import { type Constraints, type Granted, type Scheduling, unmetConstraints } from './constraints.js';
import { type ContainerState, hasEnded } from './states.js';

/** All that decides a result, with every name resolved to content. */
export type Computation = Pick<
  Container,
  | 'container_image'
  | 'entrypoint'
  | 'command'
  | 'cwd'
  | 'environment'
  | 'mounts'
  | 'output_path'
  | 'output_glob'
  | 'account'
> & {
  /** A keyed digest, so that nobody can test guesses of a secret against it. Null if there are no secrets. */
  secrets_digest: string | null;
};

/** The key is stored with every container, so changing how it is computed makes all earlier results unreachable. */
export function reuseKey(computation: Computation, imageWorkdir: string): string {
  const decisive = {
    container_image: computation.container_image,
    entrypoint: computation.entrypoint,
    command: computation.command,
    cwd: workingDirectory(computation.cwd, imageWorkdir),
    environment: computation.environment,
    mounts: computation.mounts,
    output_path: computation.output_path,
    output_glob: computation.output_glob.length > 0 ? computation.output_glob : undefined,
    secrets: computation.secrets_digest ?? undefined,
    account: computation.account ?? undefined,
  };
  return createHash('sha256').update(canonicalJson(decisive)).digest('hex');
}

export function workingDirectory(cwd: string, imageWorkdir: string): string {
  return posix.resolve('/', imageWorkdir, cwd);
}

/** JSON with sorted keys, so that the order in which a user wrote them makes no difference. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, inner: unknown) =>
    inner && typeof inner === 'object' && !Array.isArray(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner,
  );
}

export type Candidate = Pick<
  Container,
  'uuid' | 'state' | 'created_at' | 'pure' | 'runtime_constraints' | 'scheduling_parameters' | 'checkpoint_path'
> & { runtime_user_uuid: string };

export interface ReuseRequest {
  owner_uuid: string;
  runtime_constraints: Constraints;
  scheduling_parameters: Scheduling;
  checkpoint_path: string | null;
}

/** The states in which a container can be reused, nearest to a result first. */
const PREFERENCE: readonly ContainerState[] = ['Complete', 'Running', 'Locked', 'Queued'];

/** Picks among reusable containers that have the request's key. A tie goes to the older container. */
export function chooseContainer<C extends Candidate>(request: ReuseRequest, candidates: readonly C[]): C | undefined {
  return candidates
    .filter((candidate) => PREFERENCE.includes(candidate.state) && mismatches(request, candidate).length === 0)
    .sort(
      (a, b) => PREFERENCE.indexOf(a.state) - PREFERENCE.indexOf(b.state) || (a.created_at < b.created_at ? -1 : 1),
    )[0];
}

/** The fields that keep a container with the right key from satisfying the request. */
export function mismatches(request: ReuseRequest, candidate: Candidate): string[] {
  const fields = unmetConstraints(request.runtime_constraints, candidate.runtime_constraints).map(
    (key) => `runtime_constraints.${key}`,
  );
  // A job with network access may have read data that only its own user may see.
  if (!candidate.pure && candidate.runtime_user_uuid !== request.owner_uuid) fields.push('owner_uuid');
  // An unfinished container is shared only if its scheduling parameters match, so that one request's parameters never
  // shorten, delay or prolong another's job.
  for (const parameter of hasEnded(candidate.state)
    ? []
    : (Object.keys(SCHEDULING_DEFAULTS) as (keyof typeof SCHEDULING_DEFAULTS)[])) {
    const [asked, has] = [request, candidate].map(({ scheduling_parameters }) =>
      canonicalJson(scheduling_parameters[parameter] ?? SCHEDULING_DEFAULTS[parameter]),
    );
    if (asked !== has) fields.push(`scheduling_parameters.${parameter}`);
  }
  if (hasEnded(candidate.state)) return fields;
  // Like a time limit, this can only stop a job, so any finished result will do.
  if (request.runtime_constraints.disk !== candidate.runtime_constraints.disk) fields.push('runtime_constraints.disk');
  if (request.checkpoint_path !== candidate.checkpoint_path) fields.push('checkpoint_path');
  // Whoever joins a container goes on from its checkpoints, and those are their owner's alone.
  else if (candidate.checkpoint_path && candidate.pure && candidate.runtime_user_uuid !== request.owner_uuid)
    fields.push('owner_uuid');
  return fields;
}

/** The scheduling parameters that must match, each with its default. */
const SCHEDULING_DEFAULTS = {
  max_run_time: 0,
  preemptible: false,
  partitions: [],
  runner: null,
  exclude_runners: [],
  numa_node: null,
  checkpoint_every: DEFAULT_CHECKPOINT_SECONDS,
  requeue: false,
  warning_signal: null,
  stop_signal: null,
  stop_timeout: null,
  init: false,
};

/** Whether the result may be reused. A job that can read more than its declared inputs is never reused. */
export function isReusable({ mounts }: Computation, granted: Granted): boolean {
  return (
    !granted.host_folders &&
    !granted.overlay &&
    !Object.values(mounts).some(
      (mount) => mount.kind === 'keep' || mount.kind === 'tools' || (mount.kind === 'host' && !mount.version),
    )
  );
}

export interface Difference {
  field: string;
  was: unknown;
  now: unknown;
}

/** Where two computations differ, down to the single variable and mount. */
export function differences(was: Computation, now: Computation): Difference[] {
  const parts = (computation: Computation): Map<string, unknown> => {
    const { container_image, entrypoint, command, cwd, output_path, output_glob, secrets_digest, account } =
      computation;
    const nested = (['environment', 'mounts'] as const).flatMap((field) =>
      Object.entries(computation[field]).map(([key, value]): [string, unknown] => [fieldName([field, key]), value]),
    );
    return new Map([
      ...Object.entries({
        container_image,
        entrypoint,
        command,
        cwd,
        output_path,
        output_glob,
        account: account ?? null,
        secret_mounts: secrets_digest,
      }),
      ...nested,
    ]);
  };
  const [before, after] = [parts(was), parts(now)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((field) => canonicalJson(before.get(field)) !== canonicalJson(after.get(field)))
    .map((field) =>
      field === 'secret_mounts'
        ? { field, was: null, now: null }
        : { field, was: before.get(field) ?? null, now: after.get(field) ?? null },
    );
}
