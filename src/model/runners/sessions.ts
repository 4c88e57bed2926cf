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

/** An exec or forward session in a running container. */
export type SessionRequest = { exec: z.output<typeof execSchema> } | { forward: z.output<typeof forwardSchema> };

/** Asks a runner to open a session and connect back to the control process, since a runner listens on no port. */
export interface DialBack {
  id: string;
  lease: Lease;
  entry: SessionRequest;
  /** The control process that waits for the connection, if that is not the one which the runner polled. */
  elsewhere: { url: string; ca: string } | null;
}
