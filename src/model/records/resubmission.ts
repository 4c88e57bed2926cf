import { z } from 'zod';
import type { NewRequest } from '../requests/request.js';
import { CONTAINER_STATES } from '../requests/states.js';

export const templateRecord = z.object({
  request: (z.looseObject({}) as unknown as z.ZodType<NewRequest>).describe(
    'Its fields that differ from the defaults.',
  ),
  notices: z.array(z.string()).describe('What the original had that a new request does not get.'),
});

export const reuseCheckRecord = z.object({
  reuse: z.enum(['yes', 'no', 'unknown']).describe('Unknown until its inputs exist and its image has been fetched.'),
  state: z.enum(CONTAINER_STATES).nullable().describe('Of the container that it would reuse.'),
  request_uuid: z.string().nullable().describe('A request of yours that has that container.'),
  assumes_image: z.boolean().describe("The image's name was taken to mean what it did for your last job with it."),
});

export type Template = z.output<typeof templateRecord>;
export type ReuseCheck = z.output<typeof reuseCheckRecord>;
