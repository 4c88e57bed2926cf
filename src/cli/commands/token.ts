import { Client } from '../../client/sdk/client.js';
import { print } from '../output.js';

export async function token(username: string | undefined, options: { revokeOthers?: boolean }): Promise<void> {
  print(await new Client().newToken({ username, ...options }));
}
