import { invalid } from '../../model/refusal.js';
import { changeableFields, type RequestChanges, type RequestFields } from '../../model/request.js';
import { canonicalJson } from '../../model/reuse.js';
import { refreshDemand } from '../containers/demand.js';
import type { Writer } from '../database.js';
import type { RequestRow } from '../tables.js';
import { type Actor, getUser } from '../users.js';
import { checkRequest, withCommitDefaults } from './admit.js';
import { updateRequest, wakeRequest } from './rows.js';
import { steerFromApi } from './steer.js';

/** Applies a user's changes, as far as the request's state allows. Sending a value again unchanged is no change. */
export async function editRequest(
  tx: Writer,
  actor: Actor,
  row: RequestRow,
  sent: RequestChanges,
): Promise<RequestRow> {
  const changed = (Object.keys(sent) as (keyof RequestFields)[]).filter(
    (field) => canonicalJson(sent[field]) !== canonicalJson(row[field]),
  );
  if (changed.length === 0) return row;
  const fixed = changed.find((field) => !changeableFields(row.state).includes(field));
  if (fixed) throw invalid(`${fixed}: cannot be changed once the request is ${row.state}`);
  const changes: RequestChanges = Object.fromEntries(changed.map((field) => [field, sent[field]]));
  const signed = { ...changes, modified_by_user_uuid: actor.uuid };
  if (row.state === 'Uncommitted') return editDraft(tx, row, signed);

  const { priority, ...labels } = signed;
  if (priority === null) throw invalid('priority: cannot be null once the request is Committed');
  if ((changes.container_count_max ?? row.container_count) < row.container_count) {
    throw invalid(`container_count_max: the request has already had ${row.container_count} attempts`);
  }
  const edited = await updateRequest(tx, row, labels);
  if (changes.container_count_max) await wakeRequest(tx, edited);
  return priority === undefined ? edited : steerFromApi(tx, edited, { name: 'setPriority', priority });
}

async function editDraft(tx: Writer, row: RequestRow, changes: Partial<RequestRow>): Promise<RequestRow> {
  if (changes.state === 'Final') throw invalid('state: only Berth makes a request Final; cancel it instead');
  const draft = withCommitDefaults({ ...row, ...changes });
  await checkRequest(tx, await getUser(tx, row.owner_uuid), draft);
  const edited = await updateRequest(tx, row, { ...changes, priority: draft.priority });
  if (edited.container_uuid) await refreshDemand(tx, edited.container_uuid);
  await wakeRequest(tx, edited);
  return edited;
}
