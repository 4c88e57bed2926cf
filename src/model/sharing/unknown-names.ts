import { suggestion } from '../validation.js';
import type { Sharing } from './limits.js';

interface Names {
  users: readonly string[];
  groups: readonly string[];
}

/** A sentence for each user or group that the policy names and that does not exist. */
export function unknownNamesIn({ users, groups, exemptions }: Sharing, known: Names, suggested: Names): string[] {
  const named: [field: string, user: string][] = [
    ...Object.keys(users).map((user): [string, string] => ['users', user]),
    ...Object.entries(groups).flatMap(([group, { members }]) =>
      members.map((user): [string, string] => [`groups.${group}.members`, user]),
    ),
    ...exemptions.map(({ user }): [string, string] => ['exemptions', user]),
  ];
  const existing = new Set(known.users);
  // The policy's own list of members makes a group, and every admin is in "admin".
  const emptyGroups = Object.entries(groups).filter(
    ([group, { members }]) => members.length === 0 && group !== 'admin' && !known.groups.includes(group),
  );
  return [
    ...new Set([
      ...named
        .filter(([, user]) => !existing.has(user))
        .map(([field, user]) => `${field}: there is no user "${user}"${suggestion(user, suggested.users)}`),
      ...emptyGroups.map(
        ([group]) =>
          `groups: there is no group "${group}", and it lists no members${suggestion(group, suggested.groups)}`,
      ),
    ]),
  ];
}
