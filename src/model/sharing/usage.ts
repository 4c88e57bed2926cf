import { z } from 'zod';
import { time } from '../validation.js';

export const intervalRecord = z.object({
  container_uuid: z.string(),
  request_uuid: z.string().nullable().describe('Null for a container that Berth did not start.'),
  user_uuid: z.string().nullable(),
  username: z.string(),
  group_name: z.string(),
  priority: z.int().nullable(),
  state: z.string(),
  paying: z.boolean().describe('Of the requests that share a container, one pays.'),
  millicores: z.int(),
  ram: z.int(),
  milligpus: z.int(),
  started_at: z.string(),
  ended_at: z.string().nullable(),
});

const day = z.iso.date().transform((date) => `${date}T00:00:00Z`);
const dayOrTime = z
  .string()
  .transform((value) => day.safeParse(value).data ?? value)
  .pipe(time);

export const usageQuerySchema = z.strictObject({
  by: z.enum(['user', 'group']).default('user'),
  per: z.enum(['day', 'week', 'month']).optional().describe('In UTC. A week starts on Monday.'),
  since: dayOrTime.optional().describe('30 days ago by default.'),
  until: dayOrTime.optional(),
});

export const usageRecord = z.object({
  period: z.string().describe('Its first day.'),
  name: z.string(),
  core_hours: z.number(),
  gpu_hours: z.number(),
  gib_hours: z.number(),
  saved_core_hours: z.number(),
  saved_gpu_hours: z.number(),
});

export const limitsRecord = z.object({
  user: z.string(),
  group: z.string(),
  limits: z.array(
    z.object({
      name: z.string(),
      value: z.union([z.number(), z.string(), z.boolean()]),
      used: z.number().nullable(),
      source: z.string(),
    }),
  ),
  policy_problem: z.string().nullable().describe('Why the file on disk was refused.'),
  policy_warnings: z.array(z.string()).optional().describe('The users and groups that it names and that do not exist.'),
});

export const userWithLimitsRecord = limitsRecord.omit({ policy_warnings: true }).extend({
  is_admin: z.boolean(),
  account: z.string().nullable(),
  removed_at: z.string().nullable(),
});

export type UserWithLimits = z.output<typeof userWithLimitsRecord>;
export type Interval = z.output<typeof intervalRecord>;
export type UsageQuery = z.output<typeof usageQuerySchema>;
export type Usage = z.output<typeof usageRecord>;
export type UserLimits = z.output<typeof limitsRecord>;

/** The period that holds a moment: its start and the next one's, in epoch milliseconds. */
export function periodOf(moment: number, per: NonNullable<UsageQuery['per']>): [number, number] {
  const date = new Date(moment);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
  if (per === 'month') return [Date.UTC(year, month), Date.UTC(year, month + 1)];
  const first = date.getUTCDate() - (per === 'week' ? (date.getUTCDay() + 6) % 7 : 0);
  return [Date.UTC(year, month, first), Date.UTC(year, month, first + (per === 'week' ? 7 : 1))];
}
