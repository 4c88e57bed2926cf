import { sql } from 'kysely';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import type { Related, RelatedJobs } from '../../model/records/job-page.js';
import { statusOf } from '../../model/requests/states.js';
import { shorten, summaryOf } from '../../model/requests/summary.js';
import type { Database, Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { loadContainer } from '../containers/rows.js';
import type { Actor } from '../users/users.js';
import { visibleCollections, visibleRequests } from '../users/visibility.js';

const MAX_JOBS = 50;
/** One more is read, to tell whether any are left out. */
const READ = MAX_JOBS + 1;

const uuidsOf = (rows: { uuid: string }[]) => rows.map(({ uuid }) => uuid);

/** The jobs that this one waits for or takes input from, and those that do so with it, as far as the actor may see them. */
export async function relatedJobs(db: Database, actor: Actor, row: RequestRow): Promise<Related> {
  return {
    before: await listed(db, actor, await dependenciesOf(db, actor, row), await producersOf(db, actor, row)),
    after: await listed(db, actor, await dependantsOf(db, actor, row), await consumersOf(db, actor, row)),
  };
}

async function dependenciesOf(db: Reader, actor: Actor, { after, wait_for }: RequestRow): Promise<string[]> {
  const found = after.slice(0, READ);
  const slice = new TimeSlice();
  for (const { first, last } of wait_for.slice(0, READ)) {
    if (found.length >= READ) break;
    await slice.yieldIfOver();
    const numbered = visibleRequests(db, actor).where('job_number', '>=', first).where('job_number', '<=', last);
    found.push(...uuidsOf(await numbered.select('uuid').orderBy('job_number').limit(READ).execute()));
  }
  return found;
}

async function dependantsOf(db: Reader, actor: Actor, { uuid, job_number }: RequestRow): Promise<string[]> {
  const visible = visibleRequests(db, actor).select('uuid').limit(READ);
  const byUuid = await visible
    .innerJoin('dependencies', 'request_uuid', 'uuid')
    .where('needed_uuid', '=', uuid)
    .execute();
  if (job_number === null) return uuidsOf(byUuid);
  const byNumber = await visible
    .innerJoin('number_waits', 'request_uuid', 'uuid')
    .where('last_number', '>=', job_number)
    .where('first_number', '<=', job_number)
    .execute();
  return uuidsOf([...byUuid, ...byNumber]);
}

/** For each mounted collection, the job whose output it is, or else the latest earlier job that wrote the same. */
async function producersOf(db: Database, actor: Actor, row: RequestRow): Promise<string[]> {
  const inputs = Object.entries(row.mounts)
    .flatMap(([target, mount]) => (mount.kind === 'collection' ? { target, ...mount } : []))
    .slice(0, READ);
  const resolved = inputs.length > 0 && row.container_uuid ? (await loadContainer(db, row.container_uuid)).mounts : {};
  const found: string[] = [];
  for (const { target, uuid = '', portable_data_hash } of inputs) {
    const mounted = resolved[target];
    const hash =
      (mounted?.kind === 'collection' ? mounted.portable_data_hash : portable_data_hash) ??
      (await hashOfCollection(db, actor, uuid));
    if (!hash || hash === EMPTY_COLLECTION) continue;
    const writers = db.sql.selectFrom('containers').select('containers.uuid').where('output', '=', hash);
    if (!(await writers.limit(1).executeTakeFirst())) continue;
    // Any number of jobs may have written the same, so this can be slow.
    const latest = visibleRequests(db, actor)
      .select('uuid')
      .where('container_uuid', 'in', writers)
      .where('created_at', '<', row.created_at)
      .orderBy(sql`case when output_uuid = ${uuid} then 0 else 1 end`)
      .orderBy('created_at', 'desc')
      .limit(1);
    found.push(...uuidsOf(await db.search(actor.uuid, latest.compile())));
  }
  return found;
}

/** The later jobs that mount this one's output as a collection. No index has mounts, so this is a search. */
async function consumersOf(db: Database, actor: Actor, row: RequestRow): Promise<string[]> {
  const { output_uuid, container_uuid, created_at } = row;
  if (!output_uuid) return [];
  const hash =
    (await hashOfCollection(db, actor, output_uuid)) ??
    (container_uuid && (await loadContainer(db, container_uuid)).output);
  if (!hash || hash === EMPTY_COLLECTION) return [];
  const later = visibleRequests(db, actor).select('uuid').where('created_at', '>', created_at);
  const query = later
    .where((eb) => eb.or([output_uuid, hash].map((id) => eb(sql.ref('mounts'), 'like', `%"${id}"%`))))
    .orderBy('created_at')
    .limit(READ);
  return uuidsOf(await db.search(actor.uuid, query.compile()));
}

async function hashOfCollection(db: Reader, actor: Actor, uuid: string): Promise<string | undefined> {
  const collections = visibleCollections(db, actor, 'any').select('portable_data_hash');
  return (await collections.where('uuid', '=', uuid).executeTakeFirst())?.portable_data_hash;
}

async function listed(db: Reader, actor: Actor, declared: string[], byContent: string[]): Promise<RelatedJobs> {
  const items: RelatedJobs['items'] = [];
  const slice = new TimeSlice();
  for (const uuid of new Set([...declared, ...byContent])) {
    await slice.yieldIfOver();
    const job = await visibleRequests(db, actor)
      .select(['name', 'container_image', 'command', 'state', 'outcome', 'priority', 'paused'])
      .select(['attached', 'container_uuid'])
      .where('uuid', '=', uuid)
      .executeTakeFirst();
    if (!job) continue;
    if (items.length === MAX_JOBS) return { items, more: true };
    const containers = db.sql.selectFrom('containers').select(['state', 'paused']);
    const container = job.attached
      ? await containers.where('uuid', '=', job.container_uuid).executeTakeFirst()
      : undefined;
    items.push({
      uuid,
      title: shorten(job.name ?? summaryOf(job), 70),
      status: statusOf(job, container),
      through: declared.includes(uuid) ? 'dependency' : 'content',
    });
  }
  return { items, more: false };
}
