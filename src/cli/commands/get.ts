import { Client } from '../../client/sdk/client.js';
import { say } from '../output.js';
import { withProgress } from '../progress.js';

export function get(id: string, destination: string, { attempt }: { attempt?: number }): Promise<void> {
  return withProgress(destination, (options) =>
    new Client().get(id, destination, { ...options, attempt, onNotice: ({ message }) => say(message) }),
  );
}
