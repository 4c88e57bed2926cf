import type { ExpressionBuilder } from 'kysely';
import type { ListQuery } from '../../model/records/listing.js';
import type { ContainerState, Status } from '../../model/requests/states.js';
import type { Database } from '../../store/database.js';
import type { Tables } from '../../store/tables.js';
import type { Actor } from '../users/users.js';
import { visibleRequests } from '../users/visibility.js';

type Requests = ExpressionBuilder<Tables, 'container_requests'>;

/** The actor's requests, narrowed by the two facts that are not columns of a request. */
export function requestsFor(db: Database, actor: Actor, { status, runner }: Pick<ListQuery, 'status' | 'runner'>) {
  let rows = visibleRequests(db, actor);
  // PostgreSQL knows how many rows each user has, and for a user with few it would otherwise read everybody's.
  if (db.isShared && !actor.is_admin) rows = rows.where('owner_uuid', '=', actor.uuid);
  if (status) rows = rows.where((eb) => eb.or(status.map((one) => hasStatus(eb, one))));
  if (runner) rows = rows.where((eb) => ranOn(eb, runner));
  return rows;
}

export const ranOn = (eb: Requests, runner: string) =>
  eb.exists(containerOf(eb).where('containers.runner', '=', runner));

const containerOf = (eb: Requests) =>
  eb
    .selectFrom('containers')
    .select('containers.uuid')
    .whereRef('containers.uuid', '=', 'container_requests.container_uuid');

/** `statusOf`, as a condition. */
export function hasStatus(eb: Requests, status: Status) {
  const active = eb.and([eb('state', '=', 'Committed'), eb('priority', '>', 0)]);
  const containerIs = (states: ContainerState[], paused?: boolean) =>
    eb('attached', '=', true).and(
      eb.exists(
        containerOf(eb)
          .where('containers.state', 'in', states)
          .$if(paused !== undefined, (rows) => rows.where('containers.paused', '=', Boolean(paused))),
      ),
    );
  const offRunner = eb.not(containerIs(['Locked', 'Running']));
  switch (status) {
    case 'draft':
      return eb('state', '=', 'Uncommitted');
    case 'held':
      return eb('state', '=', 'Committed').and('priority', '=', 0);
    case 'running':
      return active.and(containerIs(['Running'], false));
    case 'starting':
      return active.and(containerIs(['Locked']));
    case 'paused':
      return active.and(eb.or([containerIs(['Running'], true), eb('paused', '=', true).and(offRunner)]));
    case 'queued':
      return active.and('paused', '=', false).and(containerIs(['Queued']));
    case 'waiting':
      return active.and('paused', '=', false).and(eb.not(containerIs(['Queued', 'Locked', 'Running'])));
    default:
      return eb('outcome', '=', status);
  }
}
