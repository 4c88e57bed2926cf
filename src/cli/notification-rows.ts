import { NotFoundError } from '../client/errors.js';
import type { Client } from '../client/sdk/client.js';
import type { Notification } from '../model/notifications/notify.js';
import { plural } from '../model/units.js';

export function describeDelivery({ state, tries, error }: Notification): string {
  if (state === 'sent') return 'sent';
  if (state === 'failed') return `NOT SENT after ${tries === 1 ? '1 try' : `${tries} tries`}: ${error}`;
  return error ? `to be tried again, after ${plural(tries, 'failure')}: ${error}` : 'being sent';
}

/** The rows that `berth show` has for the messages about a request or a batch. */
export async function notificationRows(client: Client, uuid: string): Promise<string[][]> {
  const messages = await client.notifications.list({ id: uuid }).catch((error) => {
    // A control host of an earlier release has no such route.
    if (error instanceof NotFoundError) return [];
    throw error;
  });
  return messages
    .toReversed()
    .map((message) => ['Message', `"${message.status}" to ${message.shown_recipient}: ${describeDelivery(message)}`]);
}
