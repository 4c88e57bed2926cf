import { invalid } from '../../model/refusal.js';
import { affectsContainer, changeableFields, type RequestChanges } from '../../model/requests/request.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { refreshDemand } from '../containers/demand.js';
import { type Actor, getUser, signature } from '../users/users.js';
import { priorityAt } from './admit.js';
import { attachChosen, withdraw } from './assign.js';
import { checkRequest } from './check.js';
import { dropDependencies, saveDependencies, withDependencyUuids } from './dependencies.js';
import type { Prepared } from './prepare.js';
import { updateRequest, wakeRequest } from './rows.js';
import { digestOfSecrets, forgetSecrets, keepSecrets, secretsOf } from './secrets.js';
import { steerFromApi } from './steer.js';

export interface Edit extends Prepared {
  /** Find a container even if the request is a draft. */
  satisfy?: boolean;
}

/** Applies a user's changes, as far as the request's state allows. Sending a value again unchanged is no change. */
export async function editRequest(
  tx: Writer,
  actor: Actor,
  row: RequestRow,
  sent: RequestChanges,
  how: Edit = {},
): Promise<RequestRow> {
  const owner = await getUser(tx, row.owner_uuid);
  const changes = await realChanges(tx, owner, row, sent);
  const fixed = Object.keys(changes).find((field) => !changeableFields(row.state).includes(field));
  if (fixed) throw invalid(`${fixed}: cannot be changed once the request is ${row.state}`);
  if (row.state === 'Uncommitted')
    return editDraft(tx, owner, await updateRequest(tx, row, signature(actor)), changes, how);
  if (Object.keys(changes).length === 0) return row;

  const { priority, ...labels } = changes as Partial<RequestRow>;
  if (priority === null) throw invalid('priority: cannot be null once the request is Committed');
  if ((changes.container_count_max ?? row.container_count) < row.container_count) {
    throw invalid(`container_count_max: the request has already had ${row.container_count} attempts`);
  }
  const edited = await updateRequest(tx, row, { ...labels, ...signature(actor) });
  if (changes.container_count_max) await wakeRequest(tx, edited);
  return priority === undefined ? edited : steerFromApi(tx, actor, edited, { name: 'setPriority', priority });
}

async function realChanges(db: Reader, owner: Actor, row: RequestRow, sent: RequestChanges): Promise<RequestChanges> {
  const { output_storage_classes: _, secret_mounts, owner_uuid, ...fields } = sent;
  const mountedBefore = (await withDependencyUuids(db, owner, { after: [], mounts: row.mounts })).after;
  const graph = {
    after: sent.after ?? row.after.filter((uuid) => !mountedBefore.includes(uuid)),
    mounts: sent.mounts ?? row.mounts,
  };
  const meant = {
    ...fields,
    ...((sent.after || sent.mounts) && (await withDependencyUuids(db, owner, graph))),
    ...(owner_uuid && { owner_uuid }),
  };
  // The API shows a draft's priority as null, so a client that echoes that null does not mean to clear the stored
  // priority.
  if (row.state === 'Uncommitted' && meant.priority === null) delete meant.priority;
  const differs = ([field, value]: [string, unknown]) =>
    canonicalJson(value) !== canonicalJson(row[field as keyof RequestRow]);
  const changes: RequestChanges = Object.fromEntries(Object.entries(meant).filter(differs));
  return secret_mounts && digestOfSecrets(db, secret_mounts) !== row.secrets_digest
    ? { ...changes, secret_mounts }
    : changes;
}

async function editDraft(
  tx: Writer,
  owner: Actor,
  row: RequestRow,
  changes: RequestChanges,
  how: Edit,
): Promise<RequestRow> {
  if (changes.state === 'Final') throw invalid('state: only Berth makes a request Final; cancel it instead');
  const { secret_mounts, container_uuid: chosen, ...fields } = changes;
  if (secret_mounts) {
    await forgetSecrets(tx, row.uuid);
    await keepSecrets(tx, row.uuid, secret_mounts);
  }
  // A draft keeps its previewed container for the commit, unless the edit changes which container it needs.
  const startsOver = chosen !== undefined || Object.keys(changes).some(affectsContainer);
  const before = startsOver ? await withdraw(tx, row) : row;
  const merged = { ...before, ...(fields as Partial<RequestRow>) };
  const draft = await updateRequest(tx, before, {
    ...(fields as Partial<RequestRow>),
    ...(secret_mounts && { secrets_digest: digestOfSecrets(tx, secret_mounts) }),
    ...(!before.attached && {
      resolved_image: how.image ?? null,
      resolved_git: how.git ?? null,
      ...NOT_WAITING,
      blocked: false,
    }),
    priority: await priorityAt(tx, owner, merged),
    previewing: Boolean(how.satisfy || chosen) || (row.previewing && !startsOver),
  });
  await checkRequest(tx, owner, draft, Object.keys(await secretsOf(tx, draft)));
  if (changes.after) {
    await dropDependencies(tx, row.uuid);
    await saveDependencies(tx, draft);
  }
  await wakeRequest(tx, draft);
  if (chosen) return attachChosen(tx, owner, draft, chosen);
  if (draft.container_uuid) await refreshDemand(tx, draft.container_uuid);
  return draft;
}
