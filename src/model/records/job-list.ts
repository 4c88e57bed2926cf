import { z } from 'zod';
import { OUTCOMES, STATUSES } from '../requests/states.js';
import { numeric, seconds, text } from '../validation.js';

const MAX_ROWS = 200;

const cursor = text
  .regex(/^[\dT:.-]{29}Z_[\w-]{27}$/, 'expected the `older` or `newer` of another page')
  .transform((value) => ({ created_at: value.slice(0, 30), uuid: value.slice(31) }));

export const jobListQuerySchema = z
  .strictObject({
    q: text.max(200).optional().describe('Words that are all in its name, image or command, or end its uuid.'),
    status: z.enum([...STATUSES, 'unfinished']).optional(),
    user: text.max(100).optional().describe("A username. Only an admin sees other users' jobs."),
    runner: text.max(100).optional(),
    since: seconds.optional().describe('It was submitted at most this long ago, such as 2h.'),
    batch: text.max(100).optional().describe("Lists this batch's jobs, one in each row."),
    before: cursor.optional().describe('The `older` of another page.'),
    after: cursor.optional().describe('The `newer` of another page.'),
    limit: numeric.pipe(z.int().min(1).max(MAX_ROWS)).default(50),
  })
  .refine(({ before, after }) => !(before && after), 'give before or after, and not both');

const optionalText = z.string().nullable();

const jobRowRecord = z.object({
  uuid: z.string().describe("A request's, or a batch's if the row has `progress`."),
  title: z.string().describe('Its name, or else its image and command.'),
  user: z.string(),
  status: z.enum(STATUSES),
  created_at: z.string(),
  gpus: z.int().describe('The devices that it asks for. Of a batch, the most that one of its first jobs does.'),
  started_at: optionalText,
  finished_at: optionalText,
  note: optionalText.describe('Why it waits or failed, that it was reused, or where it runs.'),
  progress: z
    .object({ total: z.int(), running: z.int(), ended: z.record(z.enum(OUTCOMES), z.int()) })
    .nullable()
    .describe("Counts all of a batch's jobs, whatever the filters."),
});

export const jobListRecord = z.object({
  items: z.array(jobRowRecord),
  older: optionalText,
  newer: optionalText,
});

export const expectedStartsRecord = z.object({
  starts: z.record(z.string(), z.string()).describe('By the uuid of a request, or of a batch for its next job.'),
});

export type JobListQuery = z.output<typeof jobListQuerySchema>;
export type JobRow = z.output<typeof jobRowRecord>;
export type JobList = z.output<typeof jobListRecord>;
export type ExpectedStarts = z.output<typeof expectedStartsRecord>;
