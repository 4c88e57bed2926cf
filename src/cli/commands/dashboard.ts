import { Client } from '../../client/client.js';
import { print } from '../output.js';

export async function dashboard(): Promise<void> {
  print(await new Client().loginLink());
}
