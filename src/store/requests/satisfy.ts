import type { Failure } from '../../model/failure.js';
import { type Image, processOf } from '../../model/image.js';
import { Refusal } from '../../model/refusal.js';
import { type Computation, chooseContainer, reuseKey } from '../../model/reuse.js';
import { createContainer } from '../containers/create.js';
import { refreshDemand } from '../containers/demand.js';
import type { Reader, Writer } from '../database.js';
import type { RequestRow } from '../tables.js';
import { getUser } from '../users.js';
import { resolveMounts } from './resolve.js';
import { finalize } from './results.js';
import { updateRequest } from './rows.js';

/** How many containers of one key are weighed. A job run again and again without reuse can have thousands. */
const MAX_CANDIDATES = 1000;

const NOT_COMPUTED: Failure = { kind: 'unsatisfied', message: 'no existing container satisfies it' };
const NO_COMMAND: Failure = { kind: 'command', message: 'it has no command, and its image has no CMD or ENTRYPOINT' };

/** Assigns a container: the best that exists, or else a new one. A request that can have none becomes Final. */
export async function satisfyRequest(tx: Writer, row: RequestRow, image: Image): Promise<RequestRow> {
  let computation: Computation;
  try {
    computation = await computationOf(tx, row, image);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return finalize(tx, row, 'failed', { kind: 'mount', message: error.message });
  }
  if (computation.entrypoint.length + computation.command.length === 0) return finalize(tx, row, 'failed', NO_COMMAND);

  const key = reuseKey(computation, image.workdir);
  const existing = row.use_existing ? chooseContainer(row, await candidates(tx, key)) : undefined;
  if (!existing && row.only_existing) return finalize(tx, row, 'unsatisfied', NOT_COMPUTED);
  const { uuid } = existing ?? (await createContainer(tx, row, computation, key));
  const assigned = await assign(tx, row, uuid, existing !== undefined, image);
  if (existing) await refreshDemand(tx, uuid);
  return assigned;
}

async function computationOf(db: Reader, row: RequestRow, image: Image): Promise<Computation> {
  return {
    container_image: image.id,
    ...processOf(row, image),
    cwd: row.cwd,
    environment: row.environment,
    mounts: await resolveMounts(db, await getUser(db, row.owner_uuid), row.mounts),
    output_path: row.output_path,
  };
}

/** The reuse index, less the results whose output is gone. */
function candidates(db: Reader, key: string) {
  return db.sql
    .selectFrom('containers')
    .select([
      'uuid',
      'state',
      'created_at',
      'pure',
      'runtime_user_uuid',
      'runtime_constraints',
      'scheduling_parameters',
    ])
    .where('reuse_key', '=', key)
    .where('reusable', '=', true)
    .where((eb) =>
      eb.or([
        eb('output', 'is', null),
        eb.exists(eb.selectFrom('manifests').select('file_count').whereRef('portable_data_hash', '=', 'output')),
      ]),
    )
    .orderBy('created_at')
    .limit(MAX_CANDIDATES)
    .execute();
}

async function assign(tx: Writer, row: RequestRow, containerUuid: string, reused: boolean, image: Image) {
  const { last } = await tx.sql
    .selectFrom('attempts')
    .select((eb) => eb.fn.max<number | null>('number').as('last'))
    .where('request_uuid', '=', row.uuid)
    .executeTakeFirstOrThrow();
  await tx.sql
    .insertInto('attempts')
    .values({ request_uuid: row.uuid, number: (last ?? 0) + 1, container_uuid: containerUuid, reused, counted: true })
    .execute();
  return updateRequest(tx, row, {
    container_uuid: containerUuid,
    attached: true,
    container_count: row.container_count + 1,
    resolved_image: image,
    retry_at: null,
    waiting_reason: null,
  });
}
