import { Client } from '../../client/sdk/client.js';
import { forEachId, type JsonOption, printJson } from '../output.js';
import { printTable } from '../table.js';

function setMembers(isMember: boolean) {
  return async (group: string, users: string[]) => {
    const { admin } = new Client();
    await forEachId(users, (user) => admin.setMember(group, user, isMember));
  };
}

export const add = setMembers(true);
export const rm = setMembers(false);

export async function ls(options: JsonOption): Promise<void> {
  const page = await new Client().admin.listGroups({ order: ['name'], limit: 1000 });
  if (options.json) return printJson(page);
  printTable([['NAME', 'MEMBERS'], ...page.items.map(({ name, members }) => [name, members.join(', ')])]);
}
