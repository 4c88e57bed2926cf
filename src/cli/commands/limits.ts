import { Client } from '../../client/sdk/client.js';
import { spellLimit } from '../../model/sharing/spell-limit.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { printTable } from '../table.js';

export async function limits(user: string | undefined, options: JsonOption): Promise<void> {
  const found = await new Client().sharing.limits(user);
  if (found.policy_problem) say(`the policy file was refused, so the last good one holds: ${found.policy_problem}`);
  for (const warning of found.policy_warnings ?? []) say(`warning: in the policy, ${warning}`);
  if (options.json) return printJson(found);
  print(`${found.user}, in the group ${found.group}\n`);
  printTable([
    ['LIMIT', 'VALUE', 'IN USE', 'FROM'],
    ...found.limits.map(({ name, value, used, source }) => [
      name,
      spellLimit(name, value),
      spellLimit(name, used ?? ''),
      source,
    ]),
  ]);
}
