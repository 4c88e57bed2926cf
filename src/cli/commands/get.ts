import { Client } from '../../client/sdk/client.js';
import { withProgress } from '../progress.js';

export function get(id: string, destination: string): Promise<void> {
  return withProgress(destination, (options) => new Client().get(id, destination, options));
}
