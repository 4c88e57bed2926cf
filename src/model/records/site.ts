import { z } from 'zod';

const limit = z.number().nullable();

/** What a front end needs to know in order to build its user's requests. */
export const siteRecord = z.object({
  user: z.string(),
  account: z.string().nullable(),
  slurm_image: z.string().nullable(),
  sends_mail: z.boolean(),
  has_recipients: z.boolean().describe('Whether the user has stored where notifications go.'),
  host_roots: z.array(z.object({ path: z.string(), readOnly: z.boolean() })).describe('Of all runners, for this user.'),
  max_priority: z.number(),
  max_runtime: limit,
  max_cores: limit,
  max_memory: limit,
  runners: z.array(
    z.object({
      name: z.string(),
      closed: z.string().nullable().describe('Why it takes no work.'),
      partitions: z.array(z.string()),
      vcpus: z.number(),
      ram: z.number(),
      booked_vcpus: z.number(),
      booked_ram: z.number(),
      gpus: z.array(z.string()).describe("Each device's MIG profile, or else its model."),
      free_gpus: z.number(),
    }),
  ),
});

export type Site = z.output<typeof siteRecord>;
