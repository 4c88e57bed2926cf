import { z } from 'zod';

/** A job that holds resources or waits for them. A multi-node job is one entry, with its nodes' sums. */
export const queueEntryRecord = z.object({
  status: z.enum(['running', 'starting', 'queued']),
  user: z.string(),
  request_uuid: z.string().nullable().describe("Null, like the name, for another user's job."),
  name: z.string().nullable(),
  priority: z.number(),
  nodes: z.number(),
  gpus: z.number().describe('A count of devices.'),
  vcpus: z.number(),
  ram: z.number(),
  runners: z.array(z.string()).describe('Where it runs, or is expected to.'),
  started_at: z.string().nullable(),
  time_limit: z.number().nullable().describe('In seconds.'),
  expected_end: z.string().nullable(),
  place: z.number().nullable().describe('For a queued job: 1 if it is expected to start next.'),
  expected_start: z.string().nullable(),
});

export const queueRecord = z.object({
  items: z.array(queueEntryRecord),
  unlisted: z.number().describe('How many queued containers are too far back to be listed.'),
  private: z.boolean().describe("Whether the policy hides other users' jobs."),
});

export type QueueEntry = z.output<typeof queueEntryRecord>;
export type Queue = z.output<typeof queueRecord>;
