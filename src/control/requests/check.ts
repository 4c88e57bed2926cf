import { checkMetricsPath } from '../../model/metrics/metrics-path.js';
import { containerRecord } from '../../model/records/records.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { checkCheckpoint, withCheckpointMount } from '../../model/requests/checkpoints.js';
import { grant } from '../../model/requests/constraints.js';
import { checkMounts } from '../../model/requests/mount-rules.js';
import { mountField } from '../../model/requests/mounts.js';
import { FEATURES, type Needs, needsOf } from '../../model/scheduling/needs.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { readableHash } from '../collections/collections.js';
import { namesCollection } from '../collections/images.js';
import { conditionsOf } from '../lists/filters.js';
import { findOverlay } from '../network/overlay.js';
import { NO_OVERLAY } from '../network/reservations.js';
import { type KnownRunner, knownRunners } from '../runners/records.js';
import { checkPossible, checkPriority, checkTimes } from '../sharing/admission.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import type { Actor } from '../users/users.js';
import { visibleContainers } from '../users/visibility.js';
import { checkHostPaths, unixAccountFor } from './host-folders.js';
import { checkInputs } from './resolve.js';

/** Checks the rules that span fields or need the database. A draft may be incomplete until it asks for a container. */
export async function checkRequest(
  db: Reader,
  owner: Actor,
  request: RequestRow,
  secretTargets: string[],
  unstored?: ReadonlyMap<string, RequestRow>,
): Promise<void> {
  const { runtime_constraints: constraints, mounts } = request;
  if (request.only_existing && !request.use_existing)
    throw invalid('only_existing: cannot be true while use_existing is false');
  const networked = (['API', 'overlay'] as const).find((key) => constraints[key]);
  if (networked && constraints.internet === false)
    throw invalid(`runtime_constraints: ${networked} needs a network, so "internet": false cannot be enforced`);
  if (constraints.overlay && !(await findOverlay(db))) throw invalid(NO_OVERLAY);
  if (request.not_before && request.expires_at && request.expires_at <= request.not_before) {
    throw invalid('not_before: is after expires_at, so the request could never run');
  }
  conditionsOf(db, containerRecord, request.filters);
  await checkImage(db, owner, request.container_image);
  await checkParent(db, owner, request.requesting_container_uuid);
  await checkInputs(db, owner, mounts, unstored);
  if (request.state !== 'Committed' && !request.previewing) return;

  const allMounts = withCheckpointMount(mounts, request.checkpoint_path);
  checkMounts(allMounts, request.output_path, secretTargets);
  checkCheckpoint(allMounts, request.checkpoint_path, request.scheduling_parameters);
  checkMetricsPath(allMounts, request.metrics_path);
  const keep = Object.keys(mounts).find((target) => mounts[target]?.kind === 'keep');
  if (keep && !constraints.API)
    throw invalid(`${mountField(keep)}: a keep mount needs "API": true in runtime_constraints`);
  await unixAccountFor(db, request);
  const { limits } = await effectiveLimitsOf(db, owner.uuid);
  checkPriority(request.priority, limits);
  if (request.only_existing) return;
  checkTimes(request.scheduling_parameters, limits);
  const runners = await possibleRunners(db);
  await checkHostPaths(db, request, runners);
  checkPossible([needsOfRequest(db, request)], limits, runners);
}

/**
 * The runners, each treated as being on the overlay. An overlay link can come up at any time, so a job that needs one
 * waits and is not refused.
 */
export async function possibleRunners(db: Reader): Promise<KnownRunner[]> {
  return (await knownRunners(db)).map((runner) => ({ ...runner, features: [...runner.features, FEATURES.overlay] }));
}

export function needsOfRequest({ policy: { defaults } }: Reader, request: RequestRow): Needs {
  return needsOf(
    grant(request.runtime_constraints, defaults),
    request.scheduling_parameters,
    request.mounts,
    defaults,
    request.checkpoint_path,
  );
}

async function checkImage(db: Reader, owner: Actor, name: string): Promise<void> {
  try {
    if (namesCollection(name)) await readableHash(db, owner, name);
  } catch (error) {
    throw error instanceof Refusal ? invalid(`container_image: ${error.message}`) : error;
  }
}

export async function checkParent(db: Reader, owner: Actor, uuid: string | null): Promise<void> {
  if (!uuid) return;
  const parent = await visibleContainers(db, owner).select('state').where('uuid', '=', uuid).executeTakeFirst();
  if (parent?.state !== 'Running')
    throw invalid(`requesting_container_uuid: ${uuid} is not a running container of yours`);
}
