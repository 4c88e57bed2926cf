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

const app = z.enum(['jupyter']).nullish();

export const newWorkspaceSchema = newRequestSchema
  .pick(WORKSPACE_FIELDS)
  .extend({ name: workspaceName, app: app.describe('The app to run as its command.') })
  .refine(({ app, command }) => !(app && command?.length), 'app: a workspace runs an app or a command, not both')
  .refine(({ scheduling_parameters }) => !scheduling_parameters?.preemptible, 'a workspace cannot be preemptible');

export type NewWorkspace = z.output<typeof newWorkspaceSchema>;
export type WorkspaceInput = z.input<typeof newWorkspaceSchema>;

/** What a resume may change. A field that is left out stays as it was. */
export const workspaceChangesSchema = newRequestSchema
  .pick({ runtime_constraints: true, scheduling_parameters: true, priority: true })
  .extend({ app: app.describe('The app to run in place of its command, or null for none.') })
  .refine(({ scheduling_parameters }) => !scheduling_parameters?.preemptible, 'a workspace cannot be preemptible');

export type WorkspaceChanges = z.output<typeof workspaceChangesSchema>;
export type WorkspaceChangesInput = z.input<typeof workspaceChangesSchema>;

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
  apps: z.array(z.object({ name: z.string(), port: z.number() })).describe('The apps that Berth runs in it.'),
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
