import { createHash } from 'node:crypto';
import { gpuAskOf } from '../../model/gpus/devices.js';
import { systemUuid } from '../../model/ids.js';
import type { Image } from '../../model/images/image.js';
import { grant, hasNetwork, type ResourceDefaults } from '../../model/requests/constraints.js';
import { type Computation, canonicalJson, isReusable, reuseKey } from '../../model/requests/reuse.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import { withGpuShare } from '../../model/scheduling/gpu-share.js';
import { lengthClassOf } from '../../model/scheduling/lengths.js';
import { contentsOf, FEATURES, type Needs, needsOf } from '../../model/scheduling/needs.js';
import { askUnder } from '../../model/sharing/limits.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { inheritance } from '../checkpoints/series.js';
import { needsOfRequest, possibleRunners } from '../requests/check.js';
import { nextAttemptOf } from '../requests/rows.js';
import { keepSecrets, secretsOf } from '../requests/secrets.js';
import { allNamePlatforms } from '../runners/platforms.js';
import { lengthOf, likenessOf, pastRunsOf } from '../scheduling/run-lengths.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { newRecord } from '../users/users.js';
import { withDriverVersion } from './driver-version.js';
import { joinGroup } from './queue-group.js';
import { startWorkflow } from './rows.js';

/** Queues a new container for a request. */
export async function createContainer(
  tx: Writer,
  request: RequestRow,
  image: Image,
  computation: Computation,
): Promise<ContainerRow> {
  const { granted, needs } = await resourcesFor(tx, request, image, computation);
  const gang = request.node_count === null ? null : request.batch_uuid;
  const { workspace_uuid, scheduling_parameters } = request;
  const command = [...computation.entrypoint, ...computation.command];
  const likeness = workspace_uuid
    ? null
    : likenessOf(
        request.owner_uuid,
        request.container_image,
        command,
        needs.gpu?.device_count ?? 0,
        scheduling_parameters,
      );
  const { pure, ...inherited } = await inheritance(tx, request);
  const reusable = isReusable(computation, granted) && !workspace_uuid && !inherited.tampered;
  const container: ContainerRow = {
    ...newRecord(tx, 'container', { uuid: systemUuid(tx.clusterId) }),
    ...computation,
    ...needs,
    shape: await queueGroupOf(tx, request, needs, likeness),
    contents: contentsOf(computation),
    creator_uuid: request.owner_uuid,
    runtime_user_uuid: request.owner_uuid,
    image_name: request.container_image,
    resolved_image: image,
    git_urls: Object.fromEntries(Object.entries(request.resolved_git ?? {}).map(([target, { url }]) => [target, url])),
    runtime_constraints: granted,
    scheduling_parameters,
    reuse_key: reuseKey(computation, image.workdir),
    reusable,
    workspace_uuid,
    pure: pure && reusable && !hasNetwork(granted),
    auth_uuid: null,
    progress: 0,
    state: 'Queued',
    priority: request.state === 'Committed' ? (request.priority ?? 0) : 0,
    pause_wanted: request.paused,
    paused: false,
    ...NOT_WAITING,
    overtaken: 0,
    likeness,
    runner: null,
    locked_by_uuid: null,
    lock_count: 0,
    stop: null,
    kill_at: null,
    ip_address: null,
    gang,
    node_rank: request.node_rank,
    node_count: request.node_count,
    peers: [],
    staged: false,
    gpu_uuids: [],
    milligpus: 0,
    started_at: null,
    finished_at: null,
    exit_code: null,
    failure: null,
    runtime_status: {},
    warnings: [],
    output: null,
    output_attributes_hash: null,
    output_partial: false,
    exited_at: null,
    ...inherited,
    origin: { request_uuid: request.uuid, attempt: await nextAttemptOf(tx, request) },
    checkpoint_path: request.checkpoint_path,
    metrics_path: request.metrics_path,
    checkpoint_round: 0,
    checkpoint_due_at: null,
    signals: [],
    killed: false,
    log: null,
  };
  await tx.sql.insertInto('containers').values(container).execute();
  await keepSecrets(tx, container.uuid, await secretsOf(tx, request));
  // Such a workflow would only wait, so it is started by the first message that it gets.
  const waitsInBatch = request.batch_uuid && !gang && container.priority > 0 && (await joinGroup(tx, container));
  if (!waitsInBatch) await startWorkflow(tx, container);
  return container;
}

async function resourcesFor(db: Reader, request: RequestRow, image: Image, { mounts, account }: Computation) {
  const defaults = await defaultsFor(db, request);
  const granted = grant(request.runtime_constraints, defaults);
  const asked = needsOf(granted, request.scheduling_parameters, mounts, defaults, request.checkpoint_path);
  const needs = await withDriverVersion(db, request, asked);
  if (account && !needs.features.includes(FEATURES.accounts)) needs.features.push(FEATURES.accounts);
  if (image.platform && (await allNamePlatforms(db))) needs.features.push(FEATURES.platform(image.platform));
  return { granted, needs };
}

/** Each node of a multi-node job, and each workspace, gets a group of its own, since they are not interchangeable. */
async function queueGroupOf(db: Reader, request: RequestRow, needs: Needs, likeness: string | null): Promise<string> {
  const { scheduling_parameters, node_count, batch_uuid, node_rank, workspace_uuid } = request;
  const past = await pastRunsOf(db, scheduling_parameters.max_run_time ? [] : [{ likeness }]);
  const { planned } = lengthOf({ likeness, scheduling_parameters }, undefined, past);
  const length = scheduling_parameters.max_run_time ? planned : lengthClassOf(planned);
  const kind = [needs, length, Boolean(scheduling_parameters.preemptible)];
  return createHash('sha256')
    .update(canonicalJson(node_count === null ? (workspace_uuid ?? kind) : [batch_uuid, node_rank]))
    .digest('hex')
    .slice(0, 16);
}

/** The site's defaults or, for a GPU job where the policy says so, its share of a machine. */
async function defaultsFor(db: Reader, request: RequestRow): Promise<ResourceDefaults> {
  const limits = gpuAskOf(request.runtime_constraints.gpu) && (await effectiveLimitsOf(db, request.owner_uuid)).limits;
  if (!limits?.gpu_share) return db.policy.defaults;
  const needs = needsOfRequest(db, request);
  const allowed = { ...needs, gpu: askUnder(limits, needs.gpu) };
  return withGpuShare(db.policy.defaults, allowed, await possibleRunners(db), limits, request.node_count ?? 1);
}
