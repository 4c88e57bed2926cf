import { z } from 'zod';
import { shown } from '../refusal.js';
import { text } from '../validation.js';
import { channelOf } from './recipients.js';

export const NOTIFY_EVENTS = ['start', 'end', 'failure'] as const;
export type NotifyEvent = (typeof NOTIFY_EVENTS)[number];

const MAX_RECIPIENTS = 5;
const address = z.email().max(254);

/** No error repeats the value, since a webhook's URL is a secret. */
const recipient = text.max(2048).superRefine((value, context) => {
  if (channelOf(value) === 'webhook') {
    if (!/^https?:\/\/\S+$/i.test(value) || !URL.canParse(value))
      context.addIssue({ code: 'custom', message: 'a webhook is one URL that begins with http:// or https://' });
  } else if (!address.safeParse(value).success) {
    const message = 'expected an e-mail address such as name@example.org, or a URL that begins with https://';
    context.addIssue({ code: 'custom', message });
  }
});

export const recipientsSchema = z
  .array(recipient)
  .max(MAX_RECIPIENTS)
  .transform((recipients) => [...new Set(recipients)]);

const event = z.enum(NOTIFY_EVENTS, {
  error: ({ input }) => `expected start, end or failure${/^\w*$/.test(String(input)) ? `, got ${shown(input)}` : ''}`,
});

export const notifySchema = z
  .strictObject({
    on: z.array(event).min(1).max(10).default(['end']).describe('`end` is any outcome, so it includes `failure`.'),
    to: recipientsSchema.optional().describe('E-mail addresses and webhook URLs. By default, those that you stored.'),
  })
  .describe('When and where the submitter is told. It is never shown again, and has no effect on reuse.');

export type Notify = z.output<typeof notifySchema>;
export type NotifyInput = z.input<typeof notifySchema>;

export const notificationRecord = z.object({
  uuid: z.string(),
  created_at: z.string(),
  subject_uuid: z.string().describe('The request or batch that it is about.'),
  name: z.string().describe('What the message calls that request or batch.'),
  status: z.string().describe('`started`, or the outcome.'),
  shown_recipient: z.string().describe("The e-mail address, or the webhook's URL without its path."),
  state: z.enum(['sending', 'sent', 'failed']),
  tries: z.int(),
  error: z.string().nullable().describe('Why the last try failed.'),
});

export type Notification = z.output<typeof notificationRecord>;
