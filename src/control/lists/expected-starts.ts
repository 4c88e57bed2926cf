import type { ExpectedStarts } from '../../model/records/job-list.js';
import { jobsOf, keyOf } from '../../model/scheduling/queued.js';
import { timestamp } from '../../model/time.js';
import type { Database } from '../../store/database.js';
import { outlookOf } from '../scheduling/outlook.js';
import type { Actor } from '../users/users.js';
import { visibleRequests } from '../users/visibility.js';
import { searchOf } from './job-rows.js';

/** Any number of identical requests can wait for one container. */
const MAX_REQUESTS = 2000;

/** When the actor's queued jobs, and the next job of each batch, are expected to start. */
export async function expectedStartsFor(db: Database, actor: Actor): Promise<ExpectedStarts> {
  const outlook = await outlookOf(db);
  const times = new Map<string, string>();
  for (const nodes of jobsOf(outlook.state.queue)) {
    const at = outlook.starts.get(keyOf(nodes))?.at;
    if (at) for (const { uuid } of nodes) times.set(uuid, timestamp(Math.round(at)));
  }
  if (times.size === 0) return { starts: {} };

  const requests = await searchOf(
    db,
    actor,
  )(
    visibleRequests(db, actor)
      .select(['uuid', 'batch_uuid', 'container_uuid', 'outcome'])
      .where('container_uuid', 'in', [...times.keys()])
      .limit(MAX_REQUESTS),
  );
  const starts: Record<string, string> = {};
  for (const { uuid, batch_uuid, container_uuid, outcome } of requests) {
    const time = times.get(String(container_uuid));
    if (!time || outcome) continue;
    starts[uuid] = time;
    if (batch_uuid && time <= (starts[batch_uuid] ?? time)) starts[batch_uuid] = time;
  }
  return { starts };
}
