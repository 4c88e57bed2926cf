import type { Failure } from '../model/failure.js';
import type { Image } from '../model/image.js';
import type { Collection, Container, ContainerRequest, User } from '../model/records.js';
import type { Message } from '../model/steering.js';

export type RequestRow = Omit<ContainerRequest, 'kind' | 'status' | 'attempts'> & {
  /** The uuid, unless a user's own workflow gave the request inline and chose the id. */
  workflow_id: string;
  idempotency_key: string | null;
  /** Kept from the first attempt, so that a retry runs the same image even if the tag has moved. */
  resolved_image: Image | null;
  /** Set while the current container's end has not been judged. */
  attached: boolean;
  /** Set during a back-off. */
  retry_at: string | null;
  /** Set while it is a draft or at priority 0. */
  held_since: string | null;
};

export type ContainerRow = Omit<Container, 'kind'> & {
  /** Who pays: the owner of the oldest request that still wants it. */
  runtime_user_uuid: string;
  image_name: string;
  reuse_key: string;
  /** With `reuse_key`, this is the reuse index. */
  reusable: boolean;
  millicores: number;
  ram: number;
  overtaken: number;
  pause_wanted: boolean;
  /** Why Berth is stopping it. Once set, it can only end Cancelled. */
  stop: Failure | null;
  kill_at: string | null;
};

export interface AttemptRow {
  request_uuid: string;
  number: number;
  container_uuid: string;
  reused: boolean;
  counted: boolean;
}

export interface RunnerRow {
  uuid: string;
  name: string;
  created_at: string;
  millicores: number;
  ram: number;
  booked_millicores: number;
  booked_ram: number;
  /** The capacity, or what was booked when the runner last came back smaller. Bookings cannot pass it. */
  ceiling_millicores: number;
  ceiling_ram: number;
}

export type CollectionRow = Omit<Collection, 'kind' | 'manifest_text'>;
export type UserRow = Omit<User, 'kind'>;

export interface Tables {
  migrations: { name: string };
  settings: { name: string; value: string };
  users: UserRow;
  tokens: { uuid: string; owner_uuid: string; secret_sha256: string; created_at: string };
  runners: RunnerRow;
  runner_images: { runner: string; image_id: string };
  container_requests: RequestRow;
  containers: ContainerRow;
  attempts: AttemptRow;
  allocations: { container_uuid: string; runner: string; millicores: number; ram: number };
  blocks: { md5: string; sha256: string; size: number; stored_at: string };
  block_senders: { sender_uuid: string; md5: string };
  manifests: { portable_data_hash: string; manifest_text: string; file_count: number; file_size_total: number };
  collections: CollectionRow;
  outbox: { id: string; message: Message };
}

/** Stored as JSON text, and as 0 or 1. A name means the same in every table, so results decode by name. */
export const JSON_COLUMNS = new Set([
  'command',
  'entrypoint',
  'environment',
  'failure',
  'message',
  'mounts',
  'properties',
  'resolved_image',
  'retry_exit_codes',
  'runtime_constraints',
  'runtime_status',
  'scheduling_parameters',
  'stop',
]);

export const BOOLEAN_COLUMNS = new Set([
  'attached',
  'counted',
  'is_admin',
  'only_existing',
  'pause_wanted',
  'paused',
  'pure',
  'reusable',
  'reused',
  'use_existing',
]);
