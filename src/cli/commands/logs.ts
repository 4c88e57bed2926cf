import { Client } from '../../client/sdk/client.js';
import { copyLogs } from '../attach.js';

export function logs(id: string, { follow = false }: { follow?: boolean }): Promise<void> {
  return copyLogs(new Client(), id, { follow });
}
