import { z } from 'zod';
import { listNotifications } from '../../control/notifications/queue.js';
import { storedRecipients, storeRecipients } from '../../control/notifications/recipients.js';
import { notificationRecord, recipientsSchema } from '../../model/notifications/notify.js';
import { shownRecipient } from '../../model/notifications/recipients.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1/notifications';

export function notificationRoutes(app: App, { db }: Store): void {
  const tags = ['Notifications'];
  const response = {
    200: z.object({ to: z.array(z.string()).describe("A webhook's URL is shown without its path.") }),
  };

  app.get(
    BASE,
    {
      schema: {
        tags,
        summary: 'List your latest messages, and whether each was sent',
        querystring: z.object({ subject: text.optional().describe('Only those about this request or batch.') }),
        response: { 200: z.object({ items: z.array(notificationRecord) }) },
      },
    },
    async (request) => ({ items: await listNotifications(db, actorOf(request), request.query.subject) }),
  );

  app.get(
    `${BASE}/recipients`,
    { schema: { tags, summary: 'Read where your jobs notify you by default', response } },
    async (request) => ({ to: (await storedRecipients(db, actorOf(request))).map(shownRecipient) }),
  );

  app.put(
    `${BASE}/recipients`,
    {
      schema: {
        tags,
        summary: 'Replace your stored e-mail addresses and webhooks',
        body: z.strictObject({ to: recipientsSchema }),
        response,
      },
    },
    async (request) => {
      await db.write((tx) => storeRecipients(tx, actorOf(request), request.body.to));
      return { to: request.body.to.map(shownRecipient) };
    },
  );
}
