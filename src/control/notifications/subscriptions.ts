import { FAILED_OUTCOMES } from '../../model/notifications/message.js';
import type { Notify } from '../../model/notifications/notify.js';
import { invalid } from '../../model/refusal.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow, SubscriptionRow } from '../../store/tables.js';
import type { Actor } from '../users/users.js';
import { enqueue } from './queue.js';
import { requireDeliverable, storedRecipients } from './recipients.js';
import { endReport, startReport } from './reports.js';

/** A submitter's `notify`, once it has been checked. */
export type Subscription = Pick<SubscriptionRow, 'user_uuid' | 'notify_on' | 'recipients'>;

type Member = Pick<RequestRow, 'uuid' | 'batch_uuid' | 'state' | 'notifies'>;

/** Refuses what the site could not deliver. */
export async function checkNotify(db: Reader, actor: Actor, { on, to }: Notify): Promise<Subscription> {
  const recipients = to?.length ? to : await storedRecipients(db, actor);
  if (recipients.length === 0)
    throw invalid('notify: give an e-mail address or a webhook\'s URL, or store one with "berth notify set"');
  requireDeliverable(db, 'notify', recipients);
  return { user_uuid: actor.uuid, notify_on: on, recipients };
}

/** The subject is a request, or a batch of `size` requests. Each of those requests must be stored with `notifies`. */
export async function subscribe(tx: Writer, subject_uuid: string, size: number, what: Subscription): Promise<void> {
  await tx.sql
    .insertInto('subscriptions')
    .values({ ...what, subject_uuid, unfinished: size, started_at: null })
    .execute();
}

/** Call this when a request's container is running. Only the first call for a request, or for its batch, sends. */
export async function notifyOfStart(tx: Writer, request: Member): Promise<void> {
  if (!request.notifies || request.state !== 'Committed') return;
  const started = await tx.sql
    .updateTable('subscriptions')
    .set({ started_at: tx.now() })
    .where('subject_uuid', 'in', subjectsOf(request))
    .where('started_at', 'is', null)
    .returningAll()
    .execute();
  for (const subscription of started.filter(({ notify_on }) => notify_on.includes('start')))
    await enqueue(tx, subscription, await startReport(tx, subscription, request.uuid));
}

/** Call this when a request has become Final. The last request of a batch sends the batch's summary. */
export async function notifyOfEnd(tx: Writer, request: Member): Promise<void> {
  if (!request.notifies) return;
  // Clearing the flag makes sure that a request is counted once.
  const counted = await tx.sql
    .updateTable('container_requests')
    .set({ notifies: false })
    .where('uuid', '=', request.uuid)
    .where('notifies', '=', true)
    .returning('uuid')
    .executeTakeFirst();
  if (!counted) return;
  const subscriptions = await tx.sql
    .updateTable('subscriptions')
    .set((eb) => ({ unfinished: eb('unfinished', '-', 1) }))
    .where('subject_uuid', 'in', subjectsOf(request))
    .returningAll()
    .execute();
  for (const subscription of subscriptions.filter(({ unfinished }) => unfinished === 0)) {
    const { subject_uuid, notify_on, started_at } = subscription;
    await tx.sql.deleteFrom('subscriptions').where('subject_uuid', '=', subject_uuid).execute();
    const report = await endReport(tx, subscription, request.uuid);
    const isWanted =
      notify_on.includes('end') ||
      (notify_on.includes('failure') && FAILED_OUTCOMES.some((outcome) => outcome === report.status)) ||
      // Otherwise the user would wait for a start that never comes.
      (notify_on.includes('start') && !started_at && report.status !== 'cancelled');
    if (isWanted) await enqueue(tx, subscription, report);
  }
}

const subjectsOf = ({ uuid, batch_uuid }: Member) => (batch_uuid ? [uuid, batch_uuid] : [uuid]);
