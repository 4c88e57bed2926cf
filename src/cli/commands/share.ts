import { Client } from '../../client/sdk/client.js';
import { print } from '../output.js';

export async function share(id: string, reader: string, options: { revoke?: boolean }): Promise<void> {
  print(await new Client().share(id, reader, options));
}
