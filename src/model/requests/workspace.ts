import { z } from 'zod';
import { newRequestSchema } from './request.js';

/** A workspace's name is also that of its snapshots, so it has to be a valid image name. */
export const workspaceName = z
  .string()
  .max(63)
  .regex(
    /^[a-z0-9]+([._-][a-z0-9]+)*$/,
    'expected lower-case letters and digits, with single dots, hyphens or underscores between them',
  );

/** The fields of a request that a workspace has too. */
export const WORKSPACE_FIELDS = {
  container_image: true,
  entrypoint: true,
  command: true,
  cwd: true,
  environment: true,
  mounts: true,
  priority: true,
  properties: true,
  runtime_constraints: true,
  scheduling_parameters: true,
} as const;

export const newWorkspaceSchema = newRequestSchema
  .pick(WORKSPACE_FIELDS)
  .extend({ name: workspaceName })
  .refine(({ scheduling_parameters }) => !scheduling_parameters?.preemptible, 'a workspace cannot be preemptible');

export type NewWorkspace = z.output<typeof newWorkspaceSchema>;
export type WorkspaceInput = z.input<typeof newWorkspaceSchema>;

export const workspaceRecord = z.object({
  uuid: z.string(),
  name: z.string(),
  owner_uuid: z.string(),
  created_at: z.string(),
  container_image: z.string(),
  status: z.enum(['waiting', 'starting', 'running', 'paused', 'stopping', 'stopped']),
  note: z.string().nullable().describe('Why it waits or stopped, or a warning.'),
  request_uuid: z.string().describe('Its latest request. Each resume makes a new one.'),
  runner: z.string().nullable(),
  stopped_at: z.string().nullable(),
  gpu_uuids: z.array(z.string()).describe('What it holds, also for a while after a stop.'),
});

export type Workspace = z.output<typeof workspaceRecord>;

export const KEPT_IMAGE_PREFIX = 'berth-vps-';

/** The name, in a runner's Docker, of the image that keeps a stopped workspace's files. */
export const keptImageOf = (workspaceUuid: string) => KEPT_IMAGE_PREFIX + workspaceUuid;

export const keptImageSchema = z.object({
  id: z.string().regex(/^sha256:[0-9a-f]{64}$/),
  entrypoint: z.array(z.string()),
  command: z.array(z.string()),
  workdir: z.string(),
  source: z.object({ kind: z.literal('docker'), name: z.string() }),
});

/** What a workspace's workflow does next. */
export type WorkspaceStep =
  | { next: 'wait'; until: string | null }
  | { next: 'snapshot'; tag: string; request: string }
  | { next: 'remove files'; runner: string }
  | { next: 'end' };
