import { Client } from '../../client/sdk/client.js';
import { type JsonOption, print, printJson } from '../output.js';
import { printTable } from '../table.js';

export async function add(name: string, options: JsonOption & { admin?: boolean }): Promise<void> {
  const user = await new Client().admin.addUser(name, options);
  if (options.json) printJson(user);
  else print(user.token);
}

export async function ls(options: JsonOption): Promise<void> {
  const page = await new Client().admin.listUsers({ order: ['username'], limit: 1000 });
  if (options.json) return printJson(page);
  printTable([
    ['NAME', 'ROLE', 'UUID'],
    ...page.items.map((user) => [user.username, user.is_admin ? 'admin' : 'user', user.uuid]),
  ]);
}
