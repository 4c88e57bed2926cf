import type { Report } from '../../model/notifications/message.js';
import type { Notification } from '../../model/notifications/notify.js';
import { channelOf, SendError, shownRecipient, whyUndeliverable } from '../../model/notifications/recipients.js';
import { type FailedSend, NOTIFIER_PREFIX, type NotifierStep } from '../../model/replay-contract.js';
import { asCode, shorten } from '../../model/requests/summary.js';
import { backoffMs } from '../../model/requests/verdict.js';
import { later } from '../../model/time.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import type { NotificationRow, SubscriptionRow } from '../../store/tables.js';
import { type Actor, getUser } from '../users/users.js';

const FIRST_BACKOFF_MS = 1000;
const MAX_LISTED = 100;

/** Stores a message for each recipient, and wakes the workflow that sends this user's messages. */
export async function enqueue(tx: Writer, subscription: SubscriptionRow, message: Report): Promise<void> {
  const { user_uuid, subject_uuid, recipients } = subscription;
  const rows = recipients.map((recipient): NotificationRow => {
    const now = tx.now();
    return {
      uuid: tx.newUuid('notification'),
      created_at: now,
      due_at: now,
      user_uuid,
      subject_uuid,
      message,
      recipient,
      shown_recipient: shownRecipient(recipient),
      state: 'sending',
      tries: 0,
      error: null,
    };
  });
  await tx.sql.insertInto('notifications').values(rows).execute();
  await tx.send({ type: 'revive', workflowId: NOTIFIER_PREFIX + user_uuid, uuid: user_uuid });
}

/** Records a try that failed, and returns the next step. Each recipient gets its messages in order. */
export async function reconcileNotifications(tx: Writer, userUuid: string, failed?: FailedSend): Promise<NotifierStep> {
  if (failed) await recordFailure(tx, failed);
  const unsent = tx.sql
    .selectFrom('notifications')
    .where('user_uuid', '=', userUuid)
    .where('recipient', 'is not', null);
  const oldest = unsent.select((eb) => eb.fn.min('created_at').as('created_at')).groupBy('recipient');
  const next = await unsent.selectAll().where('created_at', 'in', oldest).orderBy('due_at').limit(1).executeTakeFirst();
  if (!next?.recipient) return { next: 'end' };
  if (tx.now() < next.due_at) return { next: 'wait', until: next.due_at, now: Date.parse(tx.now()) };
  const { name, status, user } = next.message;
  const summary = `Send by ${channelOf(next.recipient)}: ${asCode(shorten(name, 50))} ${status}`;
  return { next: 'send', uuid: next.uuid, tries: next.tries, user, summary };
}

async function recordFailure(tx: Writer, { uuid, tries: before, error, isPermanent }: FailedSend): Promise<void> {
  const row = await findUnsent(tx, uuid);
  if (row?.tries !== before) return;
  const tries = before + 1;
  const due_at = later(tx.now(), backoffMs(tries, FIRST_BACKOFF_MS));
  if (!isPermanent && due_at <= later(row.created_at, tx.policy.notifyRetryMs))
    return update(tx, uuid, { tries, error, due_at });
  await update(tx, uuid, { tries, error, state: 'failed', recipient: null });
  const { user, name, kind } = row.message;
  tx.record({ type: 'notification.failed', user, subject: row.subject_uuid, kind, name, message: error });
}

/** Makes one try, outside any transaction. The site's settings may have changed since the submit. */
export async function trySending(
  db: Database,
  uuid: string,
  send: (recipient: string, report: Report) => Promise<void>,
): Promise<void> {
  const row = await findUnsent(db, uuid);
  if (!row?.recipient) return;
  const { removed_at } = await getUser(db, row.user_uuid);
  const refusal = removed_at ? 'the user has been removed' : whyUndeliverable(row.recipient, db.policy);
  if (refusal) throw new SendError(refusal, true);
  await send(row.recipient, row.message);
  await db.write((tx) => update(tx, uuid, { state: 'sent', recipient: null, error: null, tries: row.tries + 1 }));
}

function findUnsent(db: Reader, uuid: string): Promise<NotificationRow | undefined> {
  const unsent = db.sql.selectFrom('notifications').where('recipient', 'is not', null);
  return unsent.selectAll().where('uuid', '=', uuid).executeTakeFirst();
}

async function update(tx: Writer, uuid: string, changes: Partial<NotificationRow>): Promise<void> {
  await tx.sql.updateTable('notifications').set(changes).where('uuid', '=', uuid).execute();
}

/** The actor's own latest messages, newest first. Those of a request include its batch's. Not even an admin sees another's. */
export async function listNotifications(db: Reader, actor: Actor, subject?: string): Promise<Notification[]> {
  let own = db.sql.selectFrom('notifications').selectAll().where('user_uuid', '=', actor.uuid);
  if (subject) {
    const request = db.sql.selectFrom('container_requests').select('batch_uuid').where('uuid', '=', subject);
    own = own.where('subject_uuid', 'in', [subject, (await request.executeTakeFirst())?.batch_uuid ?? subject]);
  }
  const rows = await own.orderBy('created_at', 'desc').limit(MAX_LISTED).execute();
  return rows.map(
    ({ uuid, created_at, subject_uuid, shown_recipient, state, tries, error, message: { name, status } }) => ({
      uuid,
      created_at,
      subject_uuid,
      name,
      status,
      shown_recipient,
      state,
      tries,
      error,
    }),
  );
}

/** The workflows of the users who have messages to send. */
export async function unfinishedNotifiers(db: Reader): Promise<{ uuid: string; workflowId: string }[]> {
  const unsent = db.sql.selectFrom('notifications').where('recipient', 'is not', null);
  const users = await unsent.select('user_uuid').distinct().execute();
  return users.map(({ user_uuid }) => ({ uuid: user_uuid, workflowId: NOTIFIER_PREFIX + user_uuid }));
}
