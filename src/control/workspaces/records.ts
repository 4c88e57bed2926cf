import { isDeepStrictEqual } from 'node:util';
import { JUPYTER_COMMAND, JUPYTER_PORT, NO_JUPYTER_EXIT_CODE } from '../../model/apps/jupyter.js';
import { gpuAskOf } from '../../model/gpus/devices.js';
import type { Image } from '../../model/images/image.js';
import { publicFields } from '../../model/records/records.js';
import { invalid, notFound } from '../../model/refusal.js';
import { hasEnded } from '../../model/requests/states.js';
import {
  type NewWorkspace,
  type Workspace,
  type WorkspaceChanges,
  workspaceRecord,
} from '../../model/requests/workspace.js';
import { shown } from '../../model/validation.js';
import type { Reader, Writer } from '../../store/database.js';
import type { WorkspaceRow } from '../../store/tables.js';
import { dispatch } from '../containers/queue.js';
import { admitRequest } from '../requests/admit.js';
import type { Prepared } from '../requests/prepare.js';
import { loadRequest } from '../requests/rows.js';
import { steerFromApi } from '../requests/steer.js';
import { jobView } from '../requests/view.js';
import { presenceOf } from '../runners/records.js';
import { type Actor, getUser } from '../users/users.js';
import { dropHold, wakeWorkspace } from './holds.js';

export function listWorkspaces(db: Reader, actor: Actor): Promise<WorkspaceRow[]> {
  return visibleWorkspaces(db, actor).orderBy('created_at').execute();
}

export function visibleWorkspaces(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('workspaces').selectAll().where('removed', '=', false);
  return actor.is_admin ? all : all.where('owner_uuid', '=', actor.uuid);
}

/** A bare name is the actor's own. An admin reaches another user's workspace as `USER/NAME`, or by its uuid. */
export async function getWorkspace(db: Reader, actor: Actor, id: string): Promise<WorkspaceRow> {
  const [, username = actor.username, name = id] = /^([^/]+)\/(.+)$/.exec(id) ?? [];
  const owner = db.sql.selectFrom('users').select('uuid').where('username', '=', username);
  const row = await visibleWorkspaces(db, actor)
    .where((eb) => eb.or([eb('uuid', '=', id), eb('name', '=', name).and('owner_uuid', 'in', owner)]))
    .executeTakeFirst();
  if (!row) throw notFound(`there is no workspace ${shown(id)}`);
  return row;
}

export async function updateWorkspace(
  tx: Writer,
  row: WorkspaceRow,
  changes: Partial<WorkspaceRow>,
): Promise<WorkspaceRow> {
  await tx.sql.updateTable('workspaces').set(changes).where('uuid', '=', row.uuid).execute();
  await wakeWorkspace(tx, row.uuid);
  return { ...row, ...changes };
}

export async function startWorkspace(
  tx: Writer,
  actor: Actor,
  spec: NewWorkspace,
  how: Prepared & { key: string | undefined },
): Promise<WorkspaceRow> {
  const namesake = await visibleWorkspaces(tx, actor)
    .where('owner_uuid', '=', actor.uuid)
    .where('name', '=', spec.name)
    .executeTakeFirst();
  if (namesake && namesake.idempotency_key === how.key) return namesake;
  if (namesake) throw invalid(`name: you already have a workspace ${spec.name}; resume it, or remove it`);
  const uuid = tx.newUuid('workspace');
  const request_uuid = await request(tx, actor, uuid, spec, how);
  const row = {
    uuid,
    name: spec.name,
    owner_uuid: actor.uuid,
    created_at: tx.now(),
    spec,
    request_uuid,
    idempotency_key: how.key ?? null,
  };
  const fresh = { ...row, runner: null, resolved_image: null, unsaved_uuid: null, removed: false };
  await tx.sql.insertInto('workspaces').values(fresh).execute();
  return fresh;
}

async function request(
  tx: Writer,
  owner: Actor,
  workspace: string,
  { app, ...spec }: NewWorkspace,
  how: Prepared,
): Promise<string> {
  const runtime_constraints = { internet: true, ...spec.runtime_constraints };
  const input = {
    ...spec,
    ...(app && { command: JUPYTER_COMMAND }),
    runtime_constraints,
    state: 'Committed',
    use_existing: false,
  } as const;
  return (await admitRequest(tx, owner, input, { ...how, workspace })).uuid;
}

export async function stopWorkspace(tx: Writer, actor: Actor, row: WorkspaceRow): Promise<WorkspaceRow> {
  await steerFromApi(tx, actor, await loadRequest(tx, row.request_uuid), { name: 'cancel' });
  return row;
}

/**
 * Resumes a workspace. A container starts only once, so this requests a new one, from the image of the saved files and
 * on the runner that has them. The changes hold for later resumes too.
 */
export async function resumeWorkspace(
  tx: Writer,
  row: WorkspaceRow,
  changes: WorkspaceChanges = {},
): Promise<WorkspaceRow> {
  const { status } = await workspaceView(tx, row);
  if (status === 'stopping') throw invalid(`${row.name} is still stopping: its files are being kept on ${row.runner}`);
  const { runner, resolved_image: image } = row;
  const spec = withChanges(row.spec, changes);
  if (status !== 'stopped') {
    if (isDeepStrictEqual(spec, withChanges(row.spec, {}))) return row;
    throw invalid(`${row.name} is ${status}; stop it first, and then resume it with the changes`);
  }
  if (runner && (changes.scheduling_parameters?.runner ?? runner) !== runner)
    throw invalid(
      `scheduling_parameters.runner: the files of ${row.name} are on ${runner}; to move them, start a workspace from a snapshot`,
    );
  // A workspace goes back on the GPUs that it holds, which must be the ones that it asks for.
  const keepsGpus = isDeepStrictEqual(
    gpuAskOf(spec.runtime_constraints?.gpu),
    gpuAskOf(row.spec.runtime_constraints?.gpu),
  );
  if (!keepsGpus) await dropHold(tx, row.uuid);
  const before = await loadRequest(tx, row.request_uuid);
  const pinned = runner ? { ...spec, scheduling_parameters: { ...spec.scheduling_parameters, runner } } : spec;
  const how = { image: image ?? undefined, git: before.resolved_git ?? undefined };
  const request_uuid = await request(tx, await getUser(tx, row.owner_uuid), row.uuid, pinned, how);
  if (!keepsGpus) await dispatch(tx);
  return updateWorkspace(tx, row, { spec, request_uuid });
}

function withChanges(spec: NewWorkspace, changes: WorkspaceChanges): NewWorkspace {
  return {
    ...spec,
    ...changes,
    app: changes.app === undefined ? (spec.app ?? null) : changes.app,
    runtime_constraints: { ...spec.runtime_constraints, ...changes.runtime_constraints },
    scheduling_parameters: { ...spec.scheduling_parameters, ...changes.scheduling_parameters },
  };
}

/** Marks a workspace as removed. The row stays until the workspace's workflow has deleted the files. */
export async function removeWorkspace(
  tx: Writer,
  actor: Actor,
  row: WorkspaceRow,
  force: boolean,
): Promise<WorkspaceRow> {
  const { status } = await workspaceView(tx, row);
  if (!force && ['running', 'paused'].includes(status))
    throw invalid(`${row.name} is ${status}; stop it first, or use --force`);
  const removed = await updateWorkspace(tx, row, { removed: true });
  await steerFromApi(tx, actor, await loadRequest(tx, row.request_uuid), { name: 'kill' });
  await dropHold(tx, row.uuid);
  return removed;
}

/**
 * Records the image in which a runner saved a workspace container's files, or null if the files are gone. Returns false
 * if no workspace wants the files.
 */
export async function saveFiles(
  tx: Writer,
  runner: string,
  containerUuid: string,
  image: Image | null,
): Promise<boolean> {
  const row = await workspaceWithFiles(tx, runner, containerUuid);
  if (!row) return false;
  // Accept the image even from an older container: on that runner, the workspace's image name now refers to the
  // reported image.
  await updateWorkspace(tx, row, {
    resolved_image: image ?? row.resolved_image,
    ...(row.unsaved_uuid === containerUuid && { unsaved_uuid: null }),
  });
  return true;
}

/** The container's workspace, unless that has been removed or has moved to another runner. */
export async function workspaceWithFiles(db: Reader, runner: string, containerUuid: string) {
  const owning = db.sql.selectFrom('containers').select('workspace_uuid').where('uuid', '=', containerUuid);
  const row = await db.sql.selectFrom('workspaces').selectAll().where('uuid', 'in', owning).executeTakeFirst();
  return row && !row.removed && row.runner === runner ? row : undefined;
}

export async function workspaceView(db: Reader, row: WorkspaceRow): Promise<Workspace> {
  const job = await jobView(db, await loadRequest(db, row.request_uuid));
  const { container, failure } = job;
  const isOver = job.state === 'Final' && (!container || hasEnded(container.state)) && !row.unsaved_uuid;
  const live = (['starting', 'running', 'paused'] as const).find((status) => status === job.status) ?? 'waiting';
  const presence = row.runner && row.unsaved_uuid && (await presenceOf(db, row.runner));
  const failed = row.spec.app && container?.exit_code === NO_JUPYTER_EXIT_CODE ? noJupyter(row) : failure?.message;
  const ending = failure?.kind === 'cancelled' ? null : (failed ?? 'its command ended');
  const held = await db.sql
    .selectFrom('gpu_holds')
    .select('gpu_uuid')
    .where('holder_uuid', 'in', [row.uuid, container?.uuid ?? ''])
    .execute();
  return publicFields(workspaceRecord, {
    ...row,
    container_image: row.spec.container_image,
    status: job.state !== 'Final' ? live : isOver ? 'stopped' : 'stopping',
    note:
      presence && presence !== 'present'
        ? `its runner is ${presence}`
        : job.state === 'Final'
          ? ending
          : (job.waiting_reason ?? container?.runtime_status.warning ?? null),
    stopped_at: isOver ? (container?.finished_at ?? job.modified_at) : null,
    gpu_uuids: held.map(({ gpu_uuid }) => gpu_uuid),
    apps: row.spec.app ? [{ name: row.spec.app, port: JUPYTER_PORT }] : [],
  });
}

const noJupyter = ({ name }: WorkspaceRow) =>
  `its image has no jupyter-lab on the PATH. Use another image, or run "berth workspace resume ${name} --no-app" and install jupyterlab there`;
