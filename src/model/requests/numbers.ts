import { z } from 'zod';
import { FAILURE_KINDS } from './failure.js';
import { CONTAINER_STATES, OUTCOMES, STATUSES } from './states.js';
import { WAITING_KINDS } from './waiting.js';

// A request may have a whole number, as Slurm's jobs do. Numbers are reserved in ranges, and a range is an array.

export const MAX_ARRAY_SIZE = 10_000;

export const jobNumber = z.int().min(1);

const numberWait = z
  .strictObject({ first: jobNumber, last: jobNumber, until: z.enum(['started', 'ended', 'succeeded', 'failed']) })
  .refine(({ first, last }) => first <= last, 'first must not be above last');

/** `failed` is met once all have ended, if any of them did not succeed. The others have to hold for each. */
export type NumberWait = z.output<typeof numberWait>;

export const numberFields = {
  job_number: jobNumber.nullable().describe('One that you reserved. The nodes of a job share theirs.'),
  array_index: z.int().min(0).nullable().describe('What its array calls it.'),
  array_limit: z.int().min(1).nullable().describe('It waits while this many before it in its array are unfinished.'),
  wait_for: z.array(numberWait).max(1000).describe('Earlier jobs of yours, by number, that it waits for.'),
};

const optionalText = z.string().nullable();
const optionalNumber = z.number().nullable();

/** A short view of a request with a number. Another user's has no uuid, name or properties. */
export const numberedRecord = z.object({
  uuid: optionalText,
  name: optionalText,
  properties: z.record(z.string(), z.unknown()),
  job_number: z.int(),
  array_number: z.int().describe('The first number of its range.'),
  array_index: optionalNumber,
  array_limit: optionalNumber,
  node_rank: optionalNumber,
  user: z.string(),
  account: optionalText,
  status: z.enum(STATUSES),
  outcome: z.enum(OUTCOMES).nullable(),
  failure_kind: z.enum(FAILURE_KINDS).nullable(),
  waiting_kind: z.enum(WAITING_KINDS).nullable(),
  priority: optionalNumber,
  created_at: z.string(),
  modified_at: z.string(),
  not_before: optionalText,
  vcpus: z.number(),
  ram: z.number(),
  gpus: z.number(),
  time_limit: optionalNumber,
  partitions: z.array(z.string()),
  attempt: z.int().describe('Counts every container that it has had.'),
  container_state: z.enum(CONTAINER_STATES).nullable(),
  stopping: z.boolean(),
  runner: optionalText,
  started_at: optionalText,
  finished_at: optionalText,
  exit_code: optionalNumber,
  peak_ram: optionalNumber.optional().describe('With `usage`, like `cpu_seconds`.'),
  cpu_seconds: optionalNumber.optional(),
});

export type Numbered = z.output<typeof numberedRecord>;

export interface NumberedPage {
  items: Numbered[];
  /** The `after` of the next page. Null on the last. */
  next: number | null;
}
