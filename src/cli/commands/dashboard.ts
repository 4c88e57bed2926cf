import { Client } from '../../client/sdk/client.js';
import { print } from '../output.js';

export async function dashboard(): Promise<void> {
  print(await new Client().loginLink());
}
