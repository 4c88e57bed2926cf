import { z } from 'zod';
import { imageName } from '../images/image.js';
import { notifySchema } from '../notifications/notify.js';
import { requestFiltersSchema } from '../records/listing.js';
import { numeric, seconds, text, time } from '../validation.js';
import { constraintsSchema, schedulingSchema } from './constraints.js';
import { containerPath, mountsSchema, secretMountsSchema, uuid } from './mounts.js';
import { numberFields } from './numbers.js';
import { MAX_PRIORITY, REQUEST_STATES, type RequestState } from './states.js';

/** The kernel's limit on one argument or one variable, less room for its name. */
const MAX_ARGUMENT_LENGTH = 130_000;

const argumentList = z.array(text.max(MAX_ARGUMENT_LENGTH), {
  error: ({ input }) =>
    typeof input === 'string' ? 'expected a list of arguments, such as ["sh", "-c", "echo hello"]' : undefined,
});

const variableName = text.min(1).refine((name) => !name.includes('='), 'a name must not contain "="');

export const properties = z
  .record(z.string(), z.unknown())
  .refine(
    (value) => !/(?<!\\)(\\\\)*\\u(0000|d[89a-f])/.test(JSON.stringify(value)),
    'must be valid Unicode, with no NUL character',
  );

export const storageClasses = z.array(z.literal('default', { error: 'there is only the storage class "default"' }));

const glob = text
  .min(1)
  .max(1024)
  .refine((pattern) => !pattern.startsWith('/'), 'is relative to the output, so it cannot start with "/"');

/** What a user may write on any record. None of it has an effect on a job. */
export const labelFields = {
  name: text.max(255).nullable(),
  description: text.max(65_536).nullable(),
  properties: properties.describe('Your own data.'),
};

const requestFields = z.strictObject({
  ...labelFields,
  state: z.enum(REQUEST_STATES),
  priority: numeric.pipe(z.int().min(0).max(MAX_PRIORITY)).nullable().describe('0 holds the request.'),
  container_image: imageName,
  entrypoint: argumentList.nullable().describe("Replaces the image's ENTRYPOINT."),
  command: argumentList.nullable().describe("Replaces the image's CMD. No shell wraps it."),
  cwd: text.min(1).max(4096).describe("Absolute, or relative to the image's WORKDIR."),
  environment: z.record(variableName, text.max(MAX_ARGUMENT_LENGTH)),
  mounts: mountsSchema,
  output_path: containerPath.nullable().describe('The folder or file, in a mount, that is kept as the output.'),
  checkpoint_path: containerPath
    .refine((path) => !/^\/($|(proc|sys|dev)(\/|$))/.test(path), 'must be a folder of its own, such as /checkpoints')
    .nullable()
    .describe('A folder that passes from each attempt to the next.'),
  metrics_path: containerPath
    .nullable()
    .describe('A file, in a writable mount, whose lines become curves. It has no effect on reuse.'),
  secret_mounts: secretMountsSchema.describe('Mounts that are never shown again, and are left out of the output.'),
  output_glob: z.array(glob).max(10_000).describe('If there are any, only what matches one is kept.'),
  output_name: labelFields.name,
  output_properties: properties,
  output_ttl: seconds.describe('Seconds until the output collection is deleted. 0 leaves that to the policy.'),
  output_storage_classes: storageClasses,
  runtime_constraints: constraintsSchema,
  scheduling_parameters: schedulingSchema,
  use_existing: z.boolean().describe('Whether an identical container may satisfy the request.'),
  only_existing: z.boolean().describe('Whether only an existing container may.'),
  container_count_max: numeric.pipe(z.int().min(1).max(1000)).describe('The most attempts.'),
  retry_exit_codes: z
    .array(numeric.pipe(z.int().min(1).max(255)))
    .max(255)
    .describe('Exit codes that are worth another attempt.'),
  expires_at: time.nullable().describe('When the request ends, if it has not by then.'),
  not_before: time.nullable().describe('It gets no container before this time.'),
  after: z.array(text.min(1).max(255)).max(10_000).describe('Requests that have to succeed first.'),
  filters: requestFiltersSchema.describe('Only containers that pass these are reused.'),
  container_uuid: uuid.nullable().describe('A container of your choice, which has to satisfy the request.'),
  requesting_container_uuid: uuid.nullable().describe('A running container, at whose end the request is cancelled.'),
  owner_uuid: uuid.nullable().describe('Only an admin may name another user.'),
});

export type RequestFields = z.output<typeof requestFields>;

export const requestChangesSchema = requestFields.partial();
export const newRequestSchema = requestChangesSchema.extend({
  container_image: imageName,
  ip_reservation_token: text.max(1000).nullish().describe('It runs at the address that was reserved.'),
  notify: notifySchema.optional(),
  ...z.object(numberFields).partial().shape,
  outlives_parent: z.boolean().optional().describe('It goes on when the container that submits it ends.'),
});

export type RequestChanges = z.output<typeof requestChangesSchema>;
export type NewRequest = z.output<typeof newRequestSchema>;

/** A request as a user writes it. Only `container_image` is required. */
export type RequestInput = z.input<typeof newRequestSchema>;
export type RequestUpdate = z.input<typeof requestChangesSchema>;

export const REQUEST_DEFAULTS: Omit<RequestFields, 'container_image'> = {
  name: null,
  description: null,
  properties: {},
  state: 'Uncommitted',
  priority: null,
  entrypoint: null,
  command: null,
  cwd: '.',
  environment: {},
  mounts: {},
  output_path: null,
  checkpoint_path: null,
  metrics_path: null,
  runtime_constraints: {},
  scheduling_parameters: {},
  use_existing: true,
  only_existing: false,
  container_count_max: 3,
  retry_exit_codes: [],
  expires_at: null,
  secret_mounts: {},
  output_glob: [],
  output_name: null,
  output_properties: {},
  output_ttl: 0,
  output_storage_classes: ['default'],
  not_before: null,
  after: [],
  filters: [],
  container_uuid: null,
  requesting_container_uuid: null,
  owner_uuid: null,
};

const LABELS = Object.keys(labelFields);

const CHANGEABLE: Record<RequestState, readonly string[]> = {
  Uncommitted: Object.keys(requestFields.shape).filter((field) => field !== 'owner_uuid'),
  Committed: [...LABELS, 'priority', 'container_count_max'],
  Final: LABELS,
};

export function changeableFields(state: RequestState): readonly string[] {
  return CHANGEABLE[state];
}

const IDENTIFYING = [
  'container_image',
  'entrypoint',
  'command',
  'cwd',
  'environment',
  'mounts',
  'secret_mounts',
  'output_path',
  'output_glob',
  'checkpoint_path',
  'metrics_path',
];
const CHOOSING = [
  'runtime_constraints',
  'scheduling_parameters',
  'use_existing',
  'only_existing',
  'filters',
  'after',
  'not_before',
];

/** Whether a change to this field of a draft can make its previewed container the wrong one. */
export function affectsContainer(field: string): boolean {
  return IDENTIFYING.includes(field) || CHOOSING.includes(field);
}

/** How a request that is run again differs from the first. Constraints and scheduling parameters change one by one. */
export const rerunSchema = requestChangesSchema
  .pick({ runtime_constraints: true, scheduling_parameters: true, secret_mounts: true, priority: true })
  .extend({
    resume: z.boolean().optional().describe('Go on from its last checkpoint.'),
    notify: notifySchema.optional(),
  });

export type Rerun = z.output<typeof rerunSchema>;
export type RerunInput = z.input<typeof rerunSchema>;
