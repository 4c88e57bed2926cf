import { isUuid } from '../../model/ids.js';
import { invalid, Refusal } from '../../model/refusal.js';
import type { Failure } from '../../model/requests/failure.js';
import { dependenciesOf } from '../../model/requests/graph.js';
import { withFolders } from '../../model/requests/job-folders.js';
import { type Mounts, mountField } from '../../model/requests/mounts.js';
import { shorten } from '../../model/requests/summary.js';
import type { Waiting } from '../../model/requests/waiting.js';
import { waitingFor } from '../../model/requests/waiting.js';
import { inBatches, type Reader, type Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { lookUp } from '../lists/lookup.js';
import type { Actor } from '../users/users.js';
import { wakeRequest } from './rows.js';

/** Each job of a mounted batch becomes a mount of its own. */
const MAX_MOUNTED_JOBS = 1000;

/** Of one submission. One large batch that waits for another would store a row for each pair of their jobs. */
export const MAX_DEPENDENCIES = 200_000;
export const TOO_MANY_DEPENDENCIES =
  'after: too many jobs wait for each job of a batch; let one job wait for the batch, and the others for that job';

/**
 * Turns the names of other requests into uuids, and lists all of them in `after`. A batch stands for all of its jobs,
 * and its mount for a folder with each job's output. `siblings` is the request's own batch.
 */
export async function withDependencyUuids(
  db: Reader,
  owner: Actor,
  request: { after: string[]; mounts: Mounts },
  siblings: ReadonlyMap<string, string> = new Map(),
): Promise<{ after: string[]; mounts: Mounts }> {
  const uuids = new Map<string, string>();
  const slice = new TimeSlice();
  async function uuidOf(id: string, field: string): Promise<string> {
    await slice.yieldIfOver();
    try {
      uuids.set(id, uuids.get(id) ?? siblings.get(id) ?? (await lookUp(db, owner, id, ['request', 'batch'])).uuid);
      return uuids.get(id) as string;
    } catch (error) {
      throw error instanceof Refusal ? invalid(`${field}: ${error.message}`) : error;
    }
  }
  const after: string[] = [];
  for (const id of new Set(request.after)) {
    const uuid = await uuidOf(id, 'after');
    after.push(...(isUuid(uuid, 'batch') ? (await jobsOf(db, uuid)).map((job) => job.uuid) : [uuid]));
    if (after.length > MAX_DEPENDENCIES + request.after.length) throw invalid(TOO_MANY_DEPENDENCIES);
  }
  const mounts = { ...request.mounts };
  let mounted = 0;
  for (const [target, mount] of Object.entries(request.mounts)) {
    if (mount.kind !== 'output') continue;
    const uuid = await uuidOf(mount.request, mountField(target));
    if (!isUuid(uuid, 'batch')) {
      mounts[target] = { ...mount, request: uuid };
      continue;
    }
    delete mounts[target];
    for (const job of await mountedJobs(db, uuid, target)) {
      if (++mounted > MAX_DEPENDENCIES) throw invalid(TOO_MANY_DEPENDENCIES);
      const inner = `${target}/${job.folder}`;
      if (mounts[inner]) throw invalid(`${mountField(inner)}: is also where a job of the batch is mounted`);
      mounts[inner] = { ...mount, request: job.uuid };
    }
  }
  return { after: dependenciesOf({ after, mounts }), mounts };
}

function jobsOf(db: Reader, batchUuid: string) {
  return db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'name', 'node_rank', 'output_path'])
    .where('batch_uuid', '=', batchUuid)
    .orderBy('created_at')
    .execute();
}

async function mountedJobs(db: Reader, uuid: string, target: string) {
  const refuse = (why: string) => invalid(`${mountField(target)}: ${why}`);
  if (!target.startsWith('/')) throw refuse('a batch is mounted as a folder, so name one of its jobs');
  const batch = await db.sql.selectFrom('batches').select('name').where('uuid', '=', uuid).executeTakeFirstOrThrow();
  const jobs = withFolders(batch, await jobsOf(db, uuid)).filter(({ output_path }) => output_path);
  if (jobs.length === 0) throw refuse(`no job of batch ${uuid} keeps an output`);
  if (jobs.length > MAX_MOUNTED_JOBS)
    throw refuse(`the batch has ${jobs.length} outputs, and at most ${MAX_MOUNTED_JOBS} can be mounted`);
  return jobs;
}

/** A request may wait only for older ones, so no edit of a draft can close a circle. */
export async function saveDependencies(tx: Writer, { uuid, after, created_at }: RequestRow): Promise<void> {
  for (const batch of inBatches(after)) {
    const younger = await tx.sql
      .selectFrom('container_requests')
      .select('uuid')
      .where('uuid', 'in', batch)
      .where('created_at', '>=', created_at)
      .executeTakeFirst();
    if (younger) throw invalid(`after: a request can wait only for older ones, and ${younger.uuid} is not`);
    await tx.sql
      .insertInto('dependencies')
      .columns(['request_uuid', 'needed_uuid'])
      .expression(
        tx.sql
          .selectFrom('container_requests')
          .select((eb) => [eb.cast(eb.val(uuid), 'text').as('request_uuid'), 'uuid'])
          .where('uuid', 'in', batch),
      )
      .execute();
  }
}

export async function dropDependencies(tx: Writer, uuid: string): Promise<void> {
  await tx.sql.deleteFrom('dependencies').where('request_uuid', '=', uuid).execute();
}

/**
 * The waiting reason or the failure that the request's dependencies cause. Undefined once all of them have succeeded.
 */
export async function upstreamOf(
  db: Reader,
  row: RequestRow,
): Promise<{ waiting: Waiting } | { failure: Failure } | undefined> {
  if (row.after.length === 0) return undefined;
  const first = await db.sql
    .selectFrom('dependencies')
    .innerJoin('container_requests as needed', 'needed.uuid', 'dependencies.needed_uuid')
    .select((eb) => ['needed.uuid', 'name', 'outcome', 'failure', eb.fn.countAll().over().as('open')])
    .where('request_uuid', '=', row.uuid)
    .where((eb) => eb('outcome', 'is', null).or('outcome', '!=', 'succeeded'))
    .orderBy((eb) => eb('outcome', 'is', null))
    .orderBy('created_at')
    .limit(1)
    .executeTakeFirst();
  if (!first) return undefined;
  const label = first.name ? `"${shorten(first.name, 60)}" (${first.uuid})` : first.uuid;
  if (!first.outcome) return { waiting: waitingFor('dependency', label, Number(first.open) - 1) };
  // In a chain of failures, each message names the direct dependency and then the root cause.
  const cause = first.failure?.cause ?? first.failure?.message;
  return {
    failure: {
      kind: 'dependency',
      message: `it needs request ${label}, which ended ${first.outcome}: ${cause}`,
      cause,
    },
  };
}

export async function wakeDependants(tx: Writer, uuid: string): Promise<void> {
  const dependants = await tx.sql
    .selectFrom('dependencies')
    .innerJoin('container_requests as dependant', 'dependant.uuid', 'dependencies.request_uuid')
    .select(['dependant.uuid', 'workflow_id'])
    .where('needed_uuid', '=', uuid)
    .where('state', '!=', 'Final')
    .execute();
  for (const dependant of dependants) await wakeRequest(tx, dependant);
}
