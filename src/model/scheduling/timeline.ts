import { z } from 'zod';
import { numeric, plainName } from '../validation.js';

const MAX_HOURS = 7 * 24;

export const timelineQuerySchema = z.strictObject({
  hours: numeric.pipe(z.number().positive().max(MAX_HOURS)).default(6).describe('How far back to look.'),
  runner: plainName.optional(),
});

const owned = {
  user: z.string(),
  name: z.string().nullable().describe("Null for another user's."),
  request_uuid: z.string().nullable().describe("Null for another user's, and for a container that is no job."),
};

/** A stretch of time for which something had, has or is expected to get some GPUs of one runner. */
const spanRecord = z.object({
  id: z.string().describe('Tells it from the other spans, from one call to the next.'),
  ...owned,
  kind: z.enum(['job', 'workspace', 'container']).describe('A container is one that Berth did not start.'),
  state: z
    .enum(['ended', 'starting', 'running', 'held', 'allocated', 'expected'])
    .describe('GPUs are held after a stop, and allocated before a container starts outside Berth.'),
  gpus: z.array(z.int()).describe("Places in the runner's list of GPUs."),
  start: z.string(),
  end: z.string().nullable().describe('Expected, unless it has ended. Null if that cannot be foreseen.'),
});

const runnerTimelineRecord = z.object({
  name: z.string(),
  closed: z.string().nullable().describe('Why its GPUs are not given out.'),
  gpus: z.array(z.object({ uuid: z.string(), label: z.string(), model: z.string(), profile: z.string().nullable() })),
  spans: z.array(spanRecord).describe('In the order of their starts.'),
  reservation: z
    .object({ ...owned, at: z.string().nullable().describe('When the job can start at the latest, if that is known.') })
    .nullable()
    .describe('The waiting job for which the scheduler keeps this runner.'),
  cut_at: z.string().nullable().describe('Set if there were too many: jobs that ended before this are left out.'),
});

export const timelineRecord = z.object({
  now: z.string(),
  private: z.boolean().describe("Whether the policy hides other users' jobs."),
  runners: z.array(runnerTimelineRecord).describe('Those that have GPUs.'),
});

export type TimelineQuery = z.output<typeof timelineQuerySchema>;
export type Span = z.output<typeof spanRecord>;
export type RunnerTimeline = z.output<typeof runnerTimelineRecord>;
export type Timeline = z.output<typeof timelineRecord>;
