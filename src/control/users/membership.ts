import { notFound } from '../../model/refusal.js';
import { shown } from '../../model/validation.js';
import type { Writer } from '../../store/database.js';
import type { GroupRow } from '../../store/tables.js';
import { addGroup, findGroup, setGrant } from '../collections/links.js';
import { applyLimits } from '../sharing/reload.js';
import type { Actor } from './users.js';

/** Adds a user to a group, creating the group if need be, or takes the user out. Group limits apply at once. */
export async function setMembership(
  tx: Writer,
  admin: Actor,
  groupName: string,
  username: string,
  isMember: boolean,
): Promise<GroupRow> {
  const group = (await findGroup(tx, groupName)) ?? (isMember ? await addGroup(tx, admin, groupName) : undefined);
  if (!group) throw notFound(`there is no group ${shown(groupName)}`);
  await setGrant(tx, admin, group.uuid, username, isMember);
  await applyLimits(tx);
  return group;
}
