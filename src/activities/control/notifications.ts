import { ApplicationFailure } from '@temporalio/activity';
import type { Store } from '../../control/context.js';
import { reconcileNotifications, trySending } from '../../control/notifications/queue.js';
import { type MailServer, sendMail } from '../../host/notifications/mail.js';
import { postWebhook } from '../../host/notifications/webhook.js';
import { mailOf, webhookBody } from '../../model/notifications/message.js';
import { channelOf, SendError } from '../../model/notifications/recipients.js';
import type { FailedSend } from '../../model/replay-contract.js';

export function notificationRecordActivities({ db }: Store) {
  return {
    reviewNotifications: (userUuid: string, failed?: FailedSend) =>
      db.write((tx) => reconcileNotifications(tx, userUuid, failed)),
  };
}

/** These wait for other people's servers, so they have a task queue of their own. */
export function senderActivities({ db }: Store, dashboardUrl: string, mailServer: MailServer | undefined) {
  return {
    /** The recipient is read here, and so stays out of the workflow's history. */
    async sendNotification(uuid: string): Promise<void> {
      try {
        await trySending(db, uuid, (to, report) => {
          if (channelOf(to) === 'webhook') return postWebhook(to, webhookBody(uuid, report, dashboardUrl));
          return sendMail(mailServer as MailServer, { id: uuid, to, ...mailOf(report, dashboardUrl) });
        });
      } catch (error) {
        if (!(error instanceof SendError)) throw error;
        // A receiver that is down is no fault of Berth's, so it is not logged as one.
        throw ApplicationFailure.create({
          message: error.message,
          nonRetryable: error.isPermanent,
          category: 'BENIGN',
        });
      }
    },
  };
}

export type SenderActivities = ReturnType<typeof senderActivities>;
