import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { type JsonOption, print, printJson } from '../output.js';
import { age, printTable } from '../table.js';

type Options = JsonOption & { revokeOthers?: boolean; ttl?: string; list?: boolean; revoke?: string };

export async function token(username: string | undefined, options: Options): Promise<void> {
  const client = new Client();
  if (options.revoke !== undefined) {
    if (username) throw invalid('--revoke takes the id of one token, and no user');
    const revoked = await client.tokens.revoke(options.revoke);
    return options.json ? printJson(revoked) : print(revoked.uuid);
  }
  if (!options.list) {
    const made = await client.newToken({ username, ...options });
    return options.json ? printJson({ token: made }) : print(made);
  }
  const items = await client.tokens.list({ username });
  if (options.json) return printJson({ items });
  printTable([
    ['ID', 'OWNER', 'FOR', 'CREATED', 'EXPIRES', 'NOTE'],
    ...items.map((item) => [
      item.uuid,
      item.username,
      item.purpose,
      age(item.created_at),
      item.expires_at?.replace(/\.\d+/, '') ?? 'never',
      item.current ? 'in use by this command' : '',
    ]),
  ]);
}
