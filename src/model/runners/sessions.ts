import { z } from 'zod';
import type { Lease } from '../replay-contract.js';
import { numeric, text } from '../validation.js';

export const terminalSize = z.strictObject({ columns: z.int().min(0).max(65_535), rows: z.int().min(0).max(65_535) });

export const execSchema = z.strictObject({
  command: z.array(text).min(1),
  interactive: z.boolean().default(false),
  terminal: terminalSize.optional(),
  env: z.array(text).default([]),
  cwd: text.optional(),
  user: text.optional(),
});

export const forwardSchema = z.strictObject({
  port: numeric.pipe(z.int().min(1).max(65_535)),
  protocol: z.enum(['tcp', 'udp']).default('tcp'),
});

/** A way into a running container. */
export type SessionRequest = { exec: z.output<typeof execSchema> } | { forward: z.output<typeof forwardSchema> };

/** Asks a runner to open an entry and to call back with it, since a runner has no port to be called on. */
export interface DialBack {
  id: string;
  lease: Lease;
  entry: SessionRequest;
  /** The control process that waits, if that is not the one which the runner has asked. */
  elsewhere: { url: string; ca: string } | null;
}
