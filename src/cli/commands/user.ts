import { Client } from '../../client/sdk/client.js';
import { plural } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { printTable } from '../table.js';

export async function add(name: string, options: JsonOption & { admin?: boolean }): Promise<void> {
  const user = await new Client().admin.addUser(name, options);
  if (options.json) printJson(user);
  else print(user.token);
}

export async function rm(name: string, options: JsonOption & { giveTo?: string }): Promise<void> {
  const removed = await new Client().admin.removeUser(name, options);
  if (options.json) return printJson(removed);
  const { username, cancelled, collections, workspaces } = removed;
  print(username);
  const data = `${plural(collections, 'collection')} and ${plural(workspaces, 'workspace')}`;
  say(`${username} has no access any more; ${plural(cancelled, 'job')} cancelled`);
  if (options.giveTo) say(`${data} given to ${options.giveTo}`);
  else if (collections + workspaces > 0)
    say(
      `${data} kept. "berth user rm ${username} --give-to USER" hands them on, and "berth purge --user ${username}" deletes them.`,
    );
}

export async function restore(name: string, options: JsonOption): Promise<void> {
  const user = await new Client().admin.restoreUser(name);
  if (options.json) printJson(user);
  else print(user.token);
}

export async function ls(options: JsonOption): Promise<void> {
  const page = await new Client().admin.listUsers({ order: ['username'], limit: 1000 });
  if (options.json) return printJson(page);
  printTable([
    ['NAME', 'ROLE', 'UUID'],
    ...page.items.map((user) => [
      user.username,
      user.removed_at ? 'removed' : user.is_admin ? 'admin' : 'user',
      user.uuid,
    ]),
  ]);
}
