import type { Image } from '../../model/images/image.js';
import { Refusal } from '../../model/refusal.js';
import { grant } from '../../model/requests/constraints.js';
import type { Failure } from '../../model/requests/failure.js';
import { type Computation, chooseContainer, isReusable } from '../../model/requests/reuse.js';
import { couldHold } from '../../model/scheduling/fit.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { createContainer } from '../containers/create.js';
import { assign, reusableFor } from './assign.js';
import { needsOfRequest, possibleRunners } from './check.js';
import { runnersLacking } from './host-folders.js';
import { computationsOf } from './resolve.js';
import { finalize } from './results.js';
import { onPlatformOf, reuseKeysOf } from './reuse-keys.js';
import { updateRequest } from './rows.js';

/**
 * The most containers that are considered for reuse. A job that is rerun often without reuse can have thousands under
 * one key.
 */
const MAX_CANDIDATES = 1000;

const NOT_COMPUTED: Failure = { kind: 'unsatisfied', message: 'no existing container satisfies it' };
const NO_COMMAND: Failure = { kind: 'command', message: 'it has no command, and its image has no CMD or ENTRYPOINT' };

/** Assigns the best existing container, or else a new one. A request that can get no container becomes Final. */
export async function satisfyRequest(tx: Writer, row: RequestRow, image: Image): Promise<RequestRow> {
  const computations = await computationsOf(tx, row, image).catch((error) =>
    error instanceof Refusal ? error : Promise.reject(error),
  );
  if (computations instanceof Refusal)
    return finalize(tx, row, 'failed', { kind: 'mount', message: computations.message });
  const [newest] = computations;
  if (newest.entrypoint.length + newest.command.length === 0) {
    if (!row.workspace_uuid) return finalize(tx, row, 'failed', NO_COMMAND);
    newest.command = ['sh'];
  }

  const existing = await existingFor(tx, row, image, computations);
  if (!existing && row.only_existing)
    return finalize(tx, await updateRequest(tx, row, { resolved_image: image }), 'unsatisfied', NOT_COMPUTED);
  if (existing) return assign(tx, row, existing, true, image);

  const lacking = await runnersLacking(tx, row);
  if (lacking.length === 0) return assign(tx, row, await createContainer(tx, row, image, newest), false, image);
  const { scheduling_parameters: asked } = row;
  const exclude_runners = [...(asked.exclude_runners ?? []), ...lacking.map(({ runner }) => runner)];
  const elsewhere = { ...row, scheduling_parameters: { ...asked, exclude_runners } };
  if ((await possibleRunners(tx)).some((runner) => couldHold(runner, needsOfRequest(tx, elsewhere))))
    return assign(tx, row, await createContainer(tx, elsewhere, image, newest), false, image);
  return finalize(tx, row, 'failed', { kind: 'mount', message: lacking.map(({ message }) => message).join('; ') });
}

/** The container that the request would reuse, if there is one. */
export async function existingFor(
  db: Reader,
  row: RequestRow,
  image: Image,
  computations: [Computation, ...Computation[]],
) {
  const mayReuse = row.use_existing && isReusable(computations[0], grant(row.runtime_constraints, db.policy.defaults));
  if (!mayReuse) return undefined;
  return chooseContainer(
    row,
    await onPlatformOf(db, image, await candidates(db, row, reuseKeysOf(computations, image))),
  );
}

function candidates(db: Reader, row: RequestRow, keys: string[]) {
  return reusableFor(db, row)
    .select([
      'uuid',
      'container_image',
      'runner',
      'state',
      'created_at',
      'pure',
      'creator_uuid',
      'runtime_user_uuid',
      'runtime_constraints',
      'scheduling_parameters',
      'checkpoint_path',
    ])
    .where('reuse_key', 'in', keys)
    .orderBy('created_at')
    .limit(MAX_CANDIDATES)
    .execute();
}
