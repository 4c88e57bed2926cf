import { z } from 'zod';

const blockProblem = z.enum(['missing', 'corrupt']);

/** What a user's storage is made of. A content that is in several of the user's collections counts under one. */
export const STORAGE_KINDS = ['files', 'images', 'outputs', 'checkpoints', 'logs', 'trash'] as const;

export const storageUseRecord = z.object({
  name: z.string(),
  total: z.int().describe('Bytes, as are all the figures. This one counts against `max_storage`.'),
  files: z.int(),
  images: z.int(),
  outputs: z.int(),
  checkpoints: z.int(),
  logs: z.int(),
  trash: z.int(),
  uploads: z.int().describe('Blocks that were sent and are not yet in a collection. They are not in `total`.'),
  max_storage: z.int().nullable().describe('Null for no limit, and for a group, whose members each have their own.'),
});

export const checkRecord = z.object({
  blocks: z.int().describe('How many were read.'),
  bytes: z.int(),
  damaged_blocks: z.array(z.object({ md5: z.string(), sha256: z.string(), problem: blockProblem })),
  damaged_collections: z.array(
    z.object({
      uuid: z.string(),
      name: z.string().nullable(),
      owner: z.string(),
      portable_data_hash: z.string(),
      is_trashed: z.boolean(),
      problem: z.enum(['blocks', 'manifest']).describe('Whether it lacks a block, or its list of files is damaged.'),
    }),
  ),
});

export const purgeRecord = z.object({
  dry_run: z.boolean(),
  collections: z.int(),
  blocks: z.int(),
  bytes: z.int(),
  kept: z.int().describe('Collections that were to go, and that an unfinished request still needs.'),
});

export const removedImageRecord = z.object({
  name: z.string(),
  trashed: z.array(z.string()).describe('The uuids of the collections that went to the trash.'),
});

export type RemovedImage = z.output<typeof removedImageRecord>;
export type BlockProblem = z.output<typeof blockProblem>;
export type StorageKind = (typeof STORAGE_KINDS)[number];
export type StorageUse = z.output<typeof storageUseRecord>;
export type CheckReport = z.output<typeof checkRecord>;
export type Purged = z.output<typeof purgeRecord>;
