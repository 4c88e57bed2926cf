import { z } from 'zod';
import { STATUSES } from '../requests/states.js';

// What the API returns for a job's page. As in records.ts, nothing is parsed with these schemas.

export const logSearchRecord = z.object({
  items: z.array(
    z.object({
      offset: z.int().describe('Of the byte at which the matching line, or its redrawing, begins.'),
      text: z.string().describe('The part of the line around the match, without escape sequences.'),
    }),
  ),
  next_offset: z.int().nullable().describe('Where to go on. Null once the end of the log has been searched.'),
  size: z.int(),
});
export type LogSearch = z.output<typeof logSearchRecord>;

export const folderRecord = z.object({
  items: z.array(z.object({ name: z.string(), size: z.int().nullable().describe('Null for a folder.') })),
  items_available: z.int(),
  is_file: z.boolean().describe('The path names a file, which is the one item.'),
});
export type Folder = z.output<typeof folderRecord>;

const relatedJobs = z.object({
  items: z.array(
    z.object({
      uuid: z.string(),
      title: z.string(),
      status: z.enum(STATUSES),
      through: z
        .enum(['dependency', 'content'])
        .describe('The later job waits for the earlier one, or only mounts a collection with its output.'),
    }),
  ),
  more: z.boolean().describe('Some are left out.'),
});
export const relatedRecord = z.object({ before: relatedJobs, after: relatedJobs });
export type RelatedJobs = z.output<typeof relatedJobs>;
export type Related = z.output<typeof relatedRecord>;
