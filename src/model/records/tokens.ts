import { z } from 'zod';

/** What is known of a token. Its secret is never stored. */
export const tokenRecord = z.object({
  uuid: z.string(),
  username: z.string(),
  purpose: z.enum(['api', 'dashboard']),
  created_at: z.string(),
  expires_at: z.string().nullable(),
  current: z.boolean().describe('Whether this call was made with it.'),
});

export type Token = z.output<typeof tokenRecord>;
