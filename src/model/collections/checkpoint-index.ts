import { z } from 'zod';
import { text } from '../validation.js';

/** What a checkpoint keeps beside its manifest, by relative path, so that the folder comes back as it was. */
export const checkpointIndexSchema = z.array(
  z.object({
    path: text,
    mode: z.int().min(0).max(0o7777),
    mtime_ms: z.number(),
    owner: z.object({ uid: z.uint32(), gid: z.uint32() }).optional(),
    /** The target of a symbolic link. A link is in the index only, and not in the manifest. */
    link: text.optional(),
  }),
);

export type CheckpointIndex = z.output<typeof checkpointIndexSchema>;
