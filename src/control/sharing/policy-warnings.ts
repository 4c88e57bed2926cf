import { unknownNamesIn } from '../../model/sharing/unknown-names.js';
import type { Reader } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { sharingOf } from './policy.js';

/** A sentence for each name in the policy that stands for nobody. Only an admin is told of others' similar names. */
export async function policyWarnings(db: Reader, actor?: Actor): Promise<string[]> {
  const users = await db.sql.selectFrom('users').select('username').where('removed_at', 'is', null).execute();
  // The owner of a container that Berth did not start needs no account.
  const outside = await db.sql.selectFrom('guests').select('username').distinct().execute();
  const groups = await db.sql.selectFrom('groups').select('name').execute();
  const known = {
    users: [...users, ...outside].map(({ username }) => username),
    groups: groups.map(({ name }) => name),
  };
  const suggested = actor && !actor.is_admin ? { users: [actor.username], groups: [] } : known;
  return unknownNamesIn(await sharingOf(db), known, suggested);
}
