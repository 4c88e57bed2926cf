import { channelOf, shownRecipient, whyUndeliverable } from '../../model/notifications/recipients.js';
import { forbidden, invalid } from '../../model/refusal.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Actor } from '../users/users.js';

export async function storedRecipients(db: Reader, user: Actor): Promise<string[]> {
  const stored = db.sql.selectFrom('user_recipients').select('recipients').where('user_uuid', '=', user.uuid);
  return (await stored.executeTakeFirst())?.recipients ?? [];
}

/** Replaces the recipients that the user's jobs notify by default. Jobs that are already submitted keep theirs. */
export async function storeRecipients(tx: Writer, user: Actor, recipients: string[]): Promise<void> {
  if (user.container_uuid) throw forbidden("a container cannot change its user's recipients");
  requireDeliverable(tx, 'to', recipients);
  await tx.sql.deleteFrom('user_recipients').where('user_uuid', '=', user.uuid).execute();
  if (recipients.length > 0)
    await tx.sql.insertInto('user_recipients').values({ user_uuid: user.uuid, recipients }).execute();
}

export function requireDeliverable({ policy }: Reader, field: string, recipients: string[]): void {
  for (const recipient of recipients) {
    const cause = whyUndeliverable(recipient, policy);
    if (!cause) continue;
    const hosts = channelOf(recipient) === 'webhook' ? policy.webhookHosts.join(', ') : '';
    throw invalid(`${field}: cannot send to ${shownRecipient(recipient)}: ${cause}${hosts && ` (${hosts})`}`);
  }
}
