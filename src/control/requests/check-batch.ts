import { newUuid } from '../../model/ids.js';
import type { Notify } from '../../model/notifications/notify.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { dependenciesOf, inDependencyOrder } from '../../model/requests/graph.js';
import type { NewRequest } from '../../model/requests/request.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { checkNotify } from '../notifications/subscriptions.js';
import type { Actor } from '../users/users.js';
import { type Admission, checkNewRequest } from './admit.js';
import { MAX_DEPENDENCIES, TOO_MANY_DEPENDENCIES } from './dependencies.js';
import { checkNumbers } from './numbers.js';
import type { CheckedRequest } from './store-requests.js';

export interface NewBatch {
  name: string | null;
  requests: NewRequest[];
  /** They are the nodes of one job, in the order of their ranks. */
  together?: boolean;
  notify?: Notify | undefined;
}

/** `index` is the request's place in the batch as it was sent. */
export type CheckedMember = CheckedRequest & { index: number };

/**
 * Checks every request of a batch, and writes nothing. They come back with each after its dependencies. `prepared` has
 * what was looked up for each request, by its index.
 */
export async function checkBatch(
  db: Reader,
  actor: Actor,
  uuid: string,
  { requests, together, notify }: NewBatch,
  prepared: Admission[],
): Promise<CheckedMember[]> {
  if (notify) await checkNotify(db, actor, notify);
  const batchNotifies = Boolean(notify);
  const batch = { uuid, siblings: new Map<string, string>(), unstored: new Map<string, RequestRow>() };
  const checkedAlike = new Map<string, CheckedRequest>();
  const reserved = new Set<string>();
  const members: CheckedMember[] = [];
  const slice = new TimeSlice();
  let implied = 0;
  for (const index of inDependencyOrder(requests)) {
    await slice.yieldIfOver();
    const request = requests[index] as NewRequest;
    const node = together ? { rank: index, count: requests.length } : undefined;
    const idempotencyKey = `${uuid}/${index}`;
    // The jobs of a sweep differ only in fields that no check but that of numbers reads, so the first is checked for all.
    const { name = null, command = null, environment = {}, job_number = null, array_index = null, ...others } = request;
    const key = JSON.stringify([others, node, job_number !== null]);
    const alike = checkedAlike.get(key);
    const own = { uuid: newUuid(db.clusterId, 'request'), name, command, environment, job_number, array_index };
    const checked = alike
      ? { ...alike, row: { ...alike.row, ...own, workflow_id: own.uuid, idempotency_key: idempotencyKey } }
      : await naming(index, () =>
          checkNewRequest(db, actor, request, { ...prepared[index], batch, batchNotifies, node, idempotencyKey }),
        );
    if (!alike) checkedAlike.set(key, checked);
    else if (job_number) checked.row.array_number = await naming(index, () => checkNumbers(db, checked.row));
    const { row } = checked;
    implied += row.after.length - dependenciesOf(request).length;
    if (implied > MAX_DEPENDENCIES) throw named(index, invalid(TOO_MANY_DEPENDENCIES));
    if (row.reservation_uuid && reserved.has(row.reservation_uuid))
      throw named(index, invalid('ip_reservation_token: it was already spent on another request of the batch'));
    if (checked.chosenContainer && row.after.some((needed) => batch.unstored.has(needed)))
      throw named(
        index,
        invalid('container_uuid: cannot be chosen before the requests that this one waits for have succeeded'),
      );
    if (row.reservation_uuid) reserved.add(row.reservation_uuid);
    if (row.name) batch.siblings.set(row.name, row.uuid);
    batch.unstored.set(row.uuid, row);
    members.push({ ...checked, index });
  }
  return members;
}

export const named = (index: number, { kind, message }: Refusal) => new Refusal(kind, `requests[${index}]: ${message}`);

export async function naming<T>(index: number, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal ? named(index, error) : error;
  }
}
