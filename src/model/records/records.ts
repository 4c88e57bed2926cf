import { z } from 'zod';
import { attributesSchema } from '../collections/attributes-schema.js';
import type { Checkpoint } from '../requests/checkpoints.js';
import { checkpointRecord } from '../requests/checkpoints.js';
import { type Constraints, grantedSchema, type Scheduling } from '../requests/constraints.js';
import { FAILURE_KINDS } from '../requests/failure.js';
import type { Mount, ResolvedMount } from '../requests/mounts.js';
import { numberFields } from '../requests/numbers.js';
import { CONTAINER_STATES, OUTCOMES, REQUEST_STATES, type Status } from '../requests/states.js';
import { WAITING_KINDS } from '../requests/waiting.js';
import { WARNING_KINDS } from '../requests/warnings.js';
import type { Filter } from './listing.js';

// The records that the API returns. These schemas give the types, the OpenAPI document and the list of
// fields that may leave the server. Nothing is parsed with them.

const object = <T>() => z.looseObject({}) as unknown as z.ZodType<T>;
const optionalText = z.string().nullable();
const strings = z.array(z.string());
const failure = z.object({ kind: z.enum(FAILURE_KINDS), message: z.string(), cause: z.string().optional() }).nullable();
const waitingKind = z.enum(WAITING_KINDS).nullable().describe('What `waiting_reason` says, for programs.');

const common = {
  uuid: z.string(),
  kind: z.string(),
  owner_uuid: z.string(),
  created_at: z.string(),
  modified_at: z.string(),
  modified_by_user_uuid: z.string(),
  modified_by_client_uuid: optionalText.describe('The token that made the last change by hand.'),
};

const attemptRecord = z.object({
  container_uuid: z.string(),
  state: z.enum(CONTAINER_STATES),
  exit_code: z.int().nullable(),
  failure,
  reused: z.boolean().describe('The container existed before this request asked for it.'),
  counted: z.boolean().describe('The attempt counts towards container_count_max.'),
  runner: optionalText,
  started_at: optionalText,
  finished_at: optionalText,
  output_uuid: optionalText.describe('The collection of what it wrote, whole or partial.'),
  resumed_from: checkpointRecord.nullable(),
});

export const requestRecord = z.object({
  ...common,
  name: optionalText,
  description: optionalText,
  properties: object<Record<string, unknown>>(),
  state: z.enum(REQUEST_STATES),
  status: (z.string() as z.ZodType<Status>).describe('One word for where the request stands.'),
  waiting_reason: optionalText.describe('Why nothing is running for it.'),
  waiting_kind: waitingKind,
  outcome: z.enum(OUTCOMES).nullable().describe('How it ended. Null until it is Final.'),
  failure: failure.describe('Why it did not succeed.'),
  priority: z.int().nullable(),
  paused: z.boolean().describe('This request asks for a pause.'),
  container_uuid: optionalText,
  container_count: z.int(),
  container_count_max: z.int(),
  attempts: z.array(attemptRecord),
  container_image: z.string(),
  entrypoint: strings.nullable(),
  command: strings.nullable(),
  cwd: z.string(),
  environment: z.record(z.string(), z.string()),
  mounts: z.record(z.string(), object<Mount>()),
  output_path: optionalText,
  checkpoint_path: optionalText,
  metrics_path: optionalText,
  runtime_constraints: object<Constraints>(),
  scheduling_parameters: object<Scheduling>(),
  use_existing: z.boolean(),
  only_existing: z.boolean(),
  retry_exit_codes: z.array(z.int()),
  expires_at: optionalText,
  not_before: optionalText,
  after: strings.describe('The uuids of all requests that it waits for, those in its mounts included.'),
  blocked: z.boolean().describe('It is waiting for those requests, or for not_before.'),
  batch_uuid: optionalText,
  node_rank: z.int().nullable().describe('Its place in a multi-node job, which is its batch.'),
  node_count: z.int().nullable(),
  ...numberFields,
  workspace_uuid: optionalText,
  reserved_address: optionalText,
  filters: z.array(z.array(z.unknown())) as unknown as z.ZodType<Filter[]>,
  requesting_container_uuid: optionalText,
  output_glob: strings,
  output_name: optionalText,
  output_properties: object<Record<string, unknown>>(),
  output_ttl: z.number(),
  output_storage_classes: strings,
  output_uuid: optionalText,
  output_partial: z.boolean().describe('The output is what a stopped job had written so far.'),
  log_uuid: optionalText,
});

export const containerRecord = z.object({
  ...common,
  state: z.enum(CONTAINER_STATES),
  priority: z.int().describe('The highest priority among its requests.'),
  paused: z.boolean(),
  waiting_reason: optionalText,
  waiting_kind: waitingKind,
  runner: optionalText,
  ip_address: optionalText.describe('Its address on the overlay, if it has or had one.'),
  gpu_uuids: strings.describe('The devices that it has or had.'),
  workspace_uuid: optionalText,
  account: optionalText.describe('The Unix account that it runs as, if it mounts a host folder.'),
  locked_by_uuid: optionalText,
  auth_uuid: optionalText.describe("The container's own token, while it is Locked or Running."),
  lock_count: z.int(),
  container_image: z.string().describe('The id of the image.'),
  entrypoint: strings,
  command: strings,
  cwd: z.string(),
  environment: z.record(z.string(), z.string()),
  mounts: z.record(z.string(), object<ResolvedMount>()),
  output_path: optionalText,
  checkpoint_path: optionalText,
  metrics_path: optionalText,
  resumed_from: checkpointRecord.nullable().describe('The checkpoint that it began from.'),
  output_glob: strings,
  runtime_constraints: grantedSchema,
  scheduling_parameters: object<Scheduling>(),
  pure: z.boolean().describe('It had no network, so its result may serve other users.'),
  started_at: optionalText,
  exited_at: optionalText.describe('Set if its cores and GPUs were freed while its files were still being stored.'),
  finished_at: optionalText,
  exit_code: z.int().nullable().describe('Null unless it is Complete.'),
  failure,
  progress: z.number().describe('From 0 to 1, as the container itself reports it.'),
  runtime_status: z.record(z.string(), z.string()),
  warnings: z.array(z.object({ kind: z.enum(WARNING_KINDS), message: z.string() })).describe("Berth's own."),
  output: optionalText.describe('The portable data hash of the output.'),
  output_partial: z.boolean().describe('It was stopped, and the output is what it had written so far.'),
  log: optionalText.describe('The portable data hash of the log.'),
});

export const collectionRecord = z.object({
  ...common,
  name: optionalText,
  description: optionalText,
  properties: object<Record<string, unknown>>(),
  portable_data_hash: z.string(),
  manifest_text: z.string().optional().describe('With signed locators. Lists leave it out.'),
  attributes: attributesSchema.optional().describe('Its links and executable files, if any. Comes with the manifest.'),
  attributes_hash: optionalText.describe('Names the attributes in a mount. Null if there are none.'),
  file_count: z.int(),
  file_size_total: z.int(),
  trash_at: optionalText.describe('From then on it is hidden.'),
  delete_at: optionalText.describe('From then on it cannot be brought back.'),
  is_trashed: z.boolean(),
  replication_desired: z.null(),
  storage_classes_desired: strings,
});

export const linkRecord = z.object({
  ...common,
  link_class: z.string(),
  name: optionalText,
  tail_uuid: optionalText,
  head_uuid: optionalText,
  properties: object<Record<string, unknown>>(),
});

export const groupRecord = z.object({ ...common, name: z.string(), group_class: z.literal('role') });
export const repositoryRecord = z.object({ ...common, name: z.string(), url: z.string() });
export const batchRecord = z.object({ ...common, name: optionalText });

export const userRecord = z.object({
  uuid: z.string(),
  kind: z.string(),
  created_at: z.string(),
  modified_at: z.string(),
  username: z.string(),
  is_admin: z.boolean(),
  account: optionalText.describe("The Unix account as which the user's jobs use host folders."),
  removed_at: z.string().nullable().describe('Since when the user has had no access.'),
});

export const dataSetRecord = z.object({
  folder: z.string().describe('A path on the runners, or the name of a host folder.'),
  version: z.string(),
  modified_at: z.string(),
});
export type DataSet = z.output<typeof dataSetRecord>;

export const removalRecord = userRecord.extend({
  cancelled: z.number().describe('How many requests this call cancelled.'),
  collections: z.number().describe('How many the user owned when this call began.'),
  workspaces: z.number().describe('Likewise.'),
});
export type RemovedUser = z.output<typeof removalRecord>;

export const runnerRecord = z.object({
  uuid: z.string(),
  kind: z.string(),
  created_at: z.string(),
  name: z.string(),
  status: z.enum(['ready', 'draining', 'drained', 'set aside', 'away', 'lost']),
  reason: optionalText.describe('Why it was set aside, or has no overlay or GPUs, and what has filled its disks.'),
  version: z.string(),
  last_seen_at: z.string(),
  vcpus: z.number(),
  ram: z.int(),
  booked_vcpus: z.number(),
  booked_ram: z.int(),
  containers: z.int(),
  holders: z.array(z.object({ user: z.string(), containers: z.int(), vcpus: z.number(), ram: z.int() })),
  scratch_total: z.int(),
  scratch_free: z.int(),
  numa_nodes: z.array(z.object({ id: z.int(), cpus: z.string(), ram: z.int() })),
  features: strings,
  partitions: strings,
});

export const pushedImageRecord = z.object({
  name: z.string(),
  id: optionalText,
  collection_uuid: z.string(),
  size: z.int(),
  created_at: z.string(),
});

export const readingRecord = z.object({
  taken_at: z.string(),
  cpu_seconds: z.number().min(0).describe('Since it started.'),
  ram: z.int().min(0),
  peak_ram: z.int().min(0).nullable().default(null).describe('The most so far, without page cache. Null if unknown.'),
  gpu_percent: z.number().nullable(),
  gpu_memory: z.int().min(0).nullable().default(null).describe('Bytes in use on its whole GPUs. Null if unknown.'),
  gpu_memory_total: z.int().min(0).nullable().default(null).describe('The bytes that those GPUs have.'),
});

export type Reading = z.output<typeof readingRecord>;
export type PushedImage = z.output<typeof pushedImageRecord>;
export type Runner = z.output<typeof runnerRecord>;
export type Attempt = z.output<typeof attemptRecord>;
export type ContainerRequest = z.output<typeof requestRecord>;
export type Container = z.output<typeof containerRecord>;
export type Collection = z.output<typeof collectionRecord>;
export type Link = z.output<typeof linkRecord>;
export type Group = z.output<typeof groupRecord>;
export type Repository = z.output<typeof repositoryRecord>;
/** Requests that were submitted together. */
export type Batch = z.output<typeof batchRecord> & { requests: ContainerRequest[] };
export type User = z.output<typeof userRecord>;

/** A request with its current container. */
export type Job = ContainerRequest & { container: Container | null; checkpoint: Checkpoint | null };
export const jobRecord = requestRecord.extend({
  container: containerRecord.nullable(),
  checkpoint: checkpointRecord.nullable().describe('The one that it would go on from.'),
});

export interface Page<Item> {
  kind: string;
  items: Item[];
  offset: number;
  limit: number;
  /** Left out when the list was asked for with `count: 'none'`. */
  items_available?: number;
}

export function pageRecord(item: z.ZodObject) {
  return z.object({
    kind: z.string(),
    items: z.array(item),
    offset: z.int(),
    limit: z.int(),
    items_available: z.int().optional(),
  });
}

/** Copies only the fields that the record declares, so that an internal column cannot slip out. */
export function publicFields<Schema extends z.ZodObject>(schema: Schema, source: z.output<Schema>): z.output<Schema> {
  return Object.fromEntries(Object.keys(schema.shape).map((key) => [key, source[key]])) as z.output<Schema>;
}
