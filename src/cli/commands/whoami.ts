import { Client } from '../../client/sdk/client.js';
import { type JsonOption, printJson } from '../output.js';
import { printTable } from '../table.js';

export async function whoami(options: JsonOption): Promise<void> {
  const client = new Client();
  const user = await client.currentUser();
  if (options.json) return printJson({ ...user, server: client.url });
  printTable([
    ['User', `${user.username} (${user.uuid})`],
    ['Admin', user.is_admin ? 'yes' : 'no'],
    ['Server', client.url],
  ]);
}
