import { z } from 'zod';

/** What became of one request's result when it was to be withdrawn from reuse. */
export const forgottenRecord = z.object({
  request_uuid: z.string(),
  container_uuid: z.string().nullable(),
  status: z
    .enum(['withdrawn', 'not_reusable', 'not_owner'])
    .describe('`not_reusable`: there was nothing to withdraw. `not_owner`: another user ran it, and it stays in use.'),
  identical: z
    .array(
      z.object({
        container_uuid: z.string().nullable().describe('Null if you may not read it.'),
        same_output: z.boolean(),
      }),
    )
    .describe('Other containers of the same job, which can still be reused in its place.'),
});

export type Forgotten = z.infer<typeof forgottenRecord>;
