import { z } from 'zod';
import type { Lease } from '../replay-contract.js';
import { flag, numeric, text } from '../validation.js';

export const terminalSize = z.strictObject({ columns: z.int().min(0).max(65_535), rows: z.int().min(0).max(65_535) });

export const execSchema = z.strictObject({
  command: z.array(text).min(1),
  interactive: z.boolean().default(false),
  terminal: terminalSize.optional(),
  env: z.array(text).default([]),
  cwd: text.optional(),
  user: text.optional(),
  detach: z.boolean().optional().describe('Start the command, and end the session at once with exit code 0.'),
});

export const forwardSchema = z.strictObject({
  port: numeric.pipe(z.int().min(1).max(65_535)),
  protocol: z.enum(['tcp', 'udp']).default('tcp'),
});

export const filesSchema = z.strictObject({
  path: text.max(4096).default('').describe('A file or folder in the output folder.'),
  contents: flag.default(false).describe('Send the bytes of the files after their list.'),
});

/** A session in a running container. `files` only reads its output folder. */
export type SessionRequest =
  | { exec: z.output<typeof execSchema> }
  | { forward: z.output<typeof forwardSchema> }
  | { files: z.output<typeof filesSchema> };

/**
 * What a runner sends in a `files` session, as JSON in `stderr` frames: the list, then each file's contents, then the
 * end. A file's bytes come in `stdout` frames after its `contents`. A `skipped` takes back what was sent of that path.
 */
export type FilesMessage =
  | { type: 'directory' | 'contents'; path: string }
  | { type: 'file'; path: string; size: number }
  | { type: 'skipped'; path: string; why: string }
  | { type: 'listed' | 'end' }
  | { type: 'error'; message: string };

/** Asks a runner to open a session and connect back to the control process, since a runner listens on no port. */
export interface DialBack {
  id: string;
  lease: Lease;
  entry: SessionRequest;
  /** The control process that waits for the connection, if that is not the one which the runner polled. */
  elsewhere: { url: string; ca: string } | null;
}
