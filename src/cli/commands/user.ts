import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { plural } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { printTable } from '../table.js';

export async function add(name: string, options: JsonOption & { admin?: boolean; account?: string }): Promise<void> {
  const { admin } = new Client();
  const [known] = options.account ? (await admin.listUsers({ filters: [['username', '=', name]] })).items : [];
  if (known && !known.account && !known.removed_at && !options.admin) {
    say(`${name} exists already, and keeps the same tokens`);
    return set(name, options);
  }
  const user = await admin.addUser(name, options);
  if (options.json) printJson(user);
  else print(user.token);
}

export async function set(name: string, options: JsonOption & { account?: string | false }): Promise<void> {
  if (options.account === undefined) throw invalid('give --account LOGIN, or --no-account');
  const user = await new Client().admin.setAccount(name, options.account || null);
  if (options.json) printJson(user);
  else say(`the new jobs of ${user.username} use host folders as ${user.account ?? 'the USER of their images'}`);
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
    ['NAME', 'ROLE', 'UUID', 'ACCOUNT'],
    ...page.items.map((user) => [
      user.username,
      user.removed_at ? 'removed' : user.is_admin ? 'admin' : 'user',
      user.uuid,
      user.account,
    ]),
  ]);
}
