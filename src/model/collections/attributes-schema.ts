import { z } from 'zod';
import { text } from '../validation.js';
import { isRelativePath } from './manifest.js';

const MAX_TARGET_BYTES = 4095;

const path = text.refine(isRelativePath, 'must be a relative path without "." or ".."');
const target = text.refine((value) => Buffer.byteLength(value) <= MAX_TARGET_BYTES, 'is too long for a link');

/** What a manifest cannot say about its files. */
export const attributesSchema = z.strictObject({
  links: z
    .array(z.strictObject({ path, target }))
    .describe('Symbolic links. The manifest has a copy in place of each.'),
  executable: z.array(path).describe('The files that may be executed.'),
});

export const attributesHash = z.string().regex(/^[0-9a-f]{64}$/, 'expected the 64 hex digits of an attributes_hash');
