import type { Attributes } from '../model/collections/attributes.js';
import type { CheckpointIndex } from '../model/collections/checkpoint-index.js';
import type { Observation } from '../model/gpus/unmanaged.js';
import type { Image } from '../model/images/image.js';
import type { LeasedAddress, NetworkState } from '../model/network/overlay.js';
import type { Report } from '../model/notifications/message.js';
import type { Notification, NotifyEvent } from '../model/notifications/notify.js';
import type {
  Batch,
  Collection,
  Container,
  ContainerRequest,
  DataSet,
  Group,
  Link,
  Reading,
  Repository,
  User,
} from '../model/records/records.js';
import type { BlockProblem } from '../model/records/storage.js';
import type { Token } from '../model/records/tokens.js';
import type { Message, Presence } from '../model/replay-contract.js';
import type { Checkpoint, Saving } from '../model/requests/checkpoints.js';
import type { Failure } from '../model/requests/failure.js';
import type { GitChoices } from '../model/requests/git.js';
import type { SecretMounts } from '../model/requests/mounts.js';
import type { Peer } from '../model/requests/nodes.js';
import type { NumberWait } from '../model/requests/numbers.js';
import type { QueuedSignal } from '../model/requests/signals.js';
import type { WarningKind } from '../model/requests/warnings.js';
import type { NewWorkspace } from '../model/requests/workspace.js';
import type { Assignment, RunnerReport } from '../model/runners/assignment.js';
import type { DialBack } from '../model/runners/sessions.js';
import type { Needs } from '../model/scheduling/needs.js';
import type { EnforcerState } from '../model/sharing/enforcement.js';
import type { Interval } from '../model/sharing/usage.js';

/** The secrets themselves are in a table of their own, and only until the record ends. */
interface Secretive {
  secrets_digest: string | null;
}

export type RequestRow = Omit<ContainerRequest, 'kind' | 'status' | 'attempts' | 'output_storage_classes'> &
  Secretive & {
    /** The uuid, unless a user's own workflow gave the request inline and chose the id. */
    workflow_id: string;
    idempotency_key: string | null;
    /** Kept from the first attempt, so that a retry runs the same image even if the tag has moved. */
    resolved_image: Image | null;
    /** Set once a runner has failed to fetch the image: its failure, and the runners that may still have the image. */
    image_search?: { name: string; failure: Failure; runners: string[] } | null;
    /** What each git mount resolved to, by mount target. Also kept from the first attempt. */
    resolved_git: Record<string, GitChoices> | null;
    /** Whether this draft has been asked to find its container before the commit. */
    previewing: boolean;
    /** True from when a container is assigned until the request has acted on that container's end, or has withdrawn. */
    attached: boolean;
    /** When the next attempt may start. Set only during a back-off. */
    retry_at: string | null;
    /** Since when the request has been a draft or at priority 0. Null otherwise. */
    held_since: string | null;
    /** The address reservation that the request claimed. */
    reservation_uuid: string | null;
    /** The checkpoint of an earlier request that its first container begins from. */
    resume_from: Checkpoint | null;
    /** The request or its batch has a subscription, which has yet to hear of this request's end. */
    notifies: boolean;
    /** The first number of the range that `job_number` was reserved in. */
    array_number: number | null;
  };

export type ContainerRow = Omit<Container, 'kind'> &
  Secretive &
  Needs & {
    /** The owner of its first request. Other readers are listed in `container_readers`. */
    creator_uuid: string;
    /** The user who is charged: the owner of the oldest request that still wants the container. */
    runtime_user_uuid: string;
    image_name: string;
    resolved_image: Image;
    /** The repository that has each git mount's object. */
    git_urls: Record<string, string>;
    /** The links and modes of `output`. */
    output_attributes_hash: string | null;
    reuse_key: string;
    /** With `reuse_key`, this is the reuse index. */
    reusable: boolean;
    /**
     * A digest of the container's resource needs. A scheduling pass reads only the first few of a user's containers of
     * one shape.
     */
    shape: string;
    /** The image and inputs that a runner may already have. */
    contents: string[];
    overtaken: number;
    /** Equal for jobs that probably take about as long. Null for a workspace, and for a job of release 0.1. */
    likeness: string | null;
    pause_wanted: boolean;
    /** Why Berth is stopping the container. Once this is set, the container can only end as Cancelled. */
    stop: Failure | null;
    kill_at: string | null;
    /**
     * These four fields are for a node of a multi-node job: its batch, its rank, the number of nodes and, once it is
     * locked, every node's address.
     */
    gang: string | null;
    node_rank: number | null;
    node_count: number | null;
    peers: Peer[];
    /** The node is ready to start, and waits for the others. */
    staged: boolean;
    milligpus: number;
    origin: Assignment['origin'];
    /** Shared by the containers that pass checkpoints on to each other. */
    checkpoint_series: string | null;
    /** How many periodic rounds of saving have ended, and when the next is due. */
    checkpoint_round: number;
    checkpoint_due_at: string | null;
    signals: QueuedSignal[];
    /** A kill has ended it, so its files are not stored. */
    killed: boolean;
    /** Something outside its request has acted on it or on a container that it resumed from, so it is never reused. */
    tampered: boolean;
  };

export interface AttemptRow {
  request_uuid: string;
  number: number;
  container_uuid: string;
  reused: boolean;
  counted: boolean;
  output_uuid: string | null;
}

export type CheckpointRow = Checkpoint & Saving & { series: string; entries: CheckpointIndex };

export interface RunnerRow extends Omit<RunnerReport, 'vcpus' | 'protocol'> {
  uuid: string;
  name: string;
  created_at: string;
  last_seen_at: string;
  /** When the runner's process last started, or the runner came back after being away. */
  started_at: string | null;
  millicores: number;
  booked_millicores: number;
  booked_ram: number;
  booked_disk: number;
  /**
   * The upper bound on bookings: the capacity, or the booked amount if the runner has reported a capacity below that.
   */
  ceiling_millicores: number;
  ceiling_ram: number;
  presence: Presence;
  draining: boolean;
  /** The reuse keys of the jobs that the runner has failed to start since it last ran a job. */
  strikes: string[];
  set_aside: { reason: string; until: string } | null;
  /** Names the last job that was stopped for filling a disk, for as long as that is worth showing. */
  disk_note: { text: string; until: string } | null;
  /** The IP address from which the runner's last report came. */
  underlay_address: string | null;
  overlay_id: number | null;
  /** The state of the runner's overlay link and TAP devices. Null while it has none. */
  network: NetworkState | null;
}

export type UnmanagedRow = Omit<Observation, 'docker_id' | 'name' | 'booking' | 'type'> & {
  uuid: string;
  type: Observation['type'] | 'workspace';
  runner: string;
  /** Null until the container has appeared in its runner's inventory. */
  docker_id: string | null;
  name: string | null;
  milligpus: number;
  /** Set while the command that booked the GPUs may still start the container. */
  booked_by: string | null;
  holding: boolean;
  stopped_at: string | null;
  warning: string | null;
  warning_kind: WarningKind | null;
};

export interface WorkspaceRow {
  uuid: string;
  name: string;
  owner_uuid: string;
  created_at: string;
  idempotency_key: string | null;
  spec: NewWorkspace;
  request_uuid: string;
  /** The runner that has the workspace's files, once the workspace has run. */
  runner: string | null;
  /** The image that was made of the workspace's files at its last stop. */
  resolved_image: Image | null;
  /** The container whose files are newer than `resolved_image`, if there is one. */
  unsaved_uuid: string | null;
  removed: boolean;
}

/** Who is to be told about a request or a batch. The row, with its secret URLs, is deleted when that has ended. */
export interface SubscriptionRow {
  subject_uuid: string;
  /** The submitter, who is not the owner if an admin submits for another user. */
  user_uuid: string;
  notify_on: NotifyEvent[];
  recipients: string[];
  /** How many of the subject's requests are not yet Final. */
  unfinished: number;
  started_at: string | null;
}

export type NotificationRow = Omit<Notification, 'name' | 'status'> & {
  user_uuid: string;
  message: Report;
  /** Null once the message has been sent or given up. */
  recipient: string | null;
  due_at: string;
};

export type AddressRow = LeasedAddress & { tap_user: string | null; idempotency_key: string | null };

export type CollectionRow = Omit<
  Collection,
  'kind' | 'manifest_text' | 'attributes' | 'is_trashed' | 'replication_desired' | 'storage_classes_desired'
>;
export type LinkRow = Omit<Link, 'kind'>;
export type GroupRow = Omit<Group, 'kind'>;
export type RepositoryRow = Omit<Repository, 'kind'>;
export type BatchRow = Omit<Batch, 'kind' | 'requests'> & { idempotency_key: string | null };
export type UserRow = Omit<User, 'kind'>;

export interface Tables {
  migrations: { name: string };
  settings: { name: string; value: string };
  users: UserRow;
  tokens: Omit<Token, 'username' | 'current'> & { owner_uuid: string; secret_sha256: string };
  runners: RunnerRow;
  /** Images by id, and inputs by hash, that a runner has had. */
  runner_contents: { runner: string; content_id: string; used_at: string };
  /** Images that runners have exported from their own Docker, each with its archive. */
  exported_images: { image_id: string; portable_data_hash: string };
  controls: { url: string; started_at: string };
  images: { portable_data_hash: string; image_id: string; resolved_image: Image };
  groups: GroupRow;
  links: LinkRow;
  repositories: RepositoryRow;
  data_sets: DataSet;
  batches: BatchRow;
  subscriptions: SubscriptionRow;
  notifications: NotificationRow;
  user_recipients: { user_uuid: string; recipients: string[] };
  secrets: { holder_uuid: string; secret_mounts: SecretMounts };
  dependencies: { request_uuid: string; needed_uuid: string };
  job_numbers: { first_number: number; last_number: number; owner_uuid: string };
  /** The `wait_for` of unfinished requests, by which they are found when an awaited job starts or ends. */
  number_waits: {
    request_uuid: string;
    place: number;
    first_number: number;
    last_number: number;
    awaited: NumberWait['until'];
  };
  container_readers: { user_uuid: string; container_uuid: string };
  container_requests: RequestRow;
  containers: ContainerRow;
  attempts: AttemptRow;
  checkpoints: CheckpointRow;
  /** `passed` is the waiting job for which a preemptible container has to make way. */
  allocations: {
    container_uuid: string;
    runner: string;
    millicores: number;
    ram: number;
    disk: number;
    preemptible: boolean;
    passed: string | null;
  };
  /** How long the latest jobs of a likeness ran, in milliseconds. */
  run_lengths: { likeness: string; lengths: number[] };
  gpu_holds: { gpu_uuid: string; runner: string; holder_uuid: string };
  /** Unmanaged containers. The table keeps its released name, as do `watches` and `summonses`. */
  guests: UnmanagedRow;
  /** The limit enforcer's state for each container. */
  watches: { uuid: string; watch: EnforcerState };
  intervals: Interval & { id: string };
  recent_use: { username: string; amount: number; counted_at: string; promoted_at: string | null };
  workspaces: WorkspaceRow;
  readings: Reading & { container_uuid: string };
  curves: { portable_data_hash: string; path: string; last_values_json: string; curves_json: string };
  /** Dial-backs that their runners have yet to pick up. */
  summonses: { id: string; runner: string; summons: DialBack };
  /** The last two fields are of the token that the code was made with. */
  login_codes: {
    digest: string;
    user_uuid: string;
    expires_at: string;
    token_uuid: string | null;
    token_expires_at: string | null;
  };
  addresses: AddressRow;
  blocks: { md5: string; sha256: string; size: number; stored_at: string };
  /** `loose_since` is set from a block's upload until its sender has put it in a manifest. */
  block_senders: { sender_uuid: string; md5: string; loose_since: string | null };
  manifests: { portable_data_hash: string; manifest_text: string; file_count: number; file_size_total: number };
  manifest_attributes: { portable_data_hash: string; attributes_hash: string; attributes: Attributes };
  collections: CollectionRow;
  /** `delete_at` is that of the owner's collection of this content that is kept longest. */
  owned_contents: { owner_uuid: string; portable_data_hash: string; bytes: number; delete_at: string | null };
  storage_use: { owner_uuid: string; bytes: number };
  /** `traced_at` is null until the manifests that need the block have been found. */
  damaged_blocks: { md5: string; problem: BlockProblem; traced_at: string | null };
  damaged_contents: { portable_data_hash: string; md5: string };
  batch_parts: { batch_uuid: string; number: number; saved_at: string; requests_json: string };
  outbox: { id: string; message: Message };
}

/**
 * The columns stored as JSON text and, below, as 0 or 1. A column name has the same type in every table, so results are
 * decoded by name.
 */
export const JSON_COLUMNS = new Set([
  'after',
  'attributes',
  'command',
  'features',
  'contents',
  'gpu',
  'gpus',
  'gpu_uuids',
  'watch',
  'entries',
  'lengths',
  'origin',
  'resume_from',
  'resumed_from',
  'signals',
  'warnings',
  'wait_for',
  'network',
  'spec',
  'summons',
  'peers',
  'numa_nodes',
  'set_aside',
  'disk_note',
  'strikes',
  'filters',
  'git_urls',
  'output_glob',
  'output_properties',
  'partitions',
  'resolved_git',
  'secret_mounts',
  'notify_on',
  'recipients',
  'entrypoint',
  'environment',
  'failure',
  'message',
  'mounts',
  'properties',
  'image_search',
  'resolved_image',
  'retry_exit_codes',
  'runtime_constraints',
  'runtime_status',
  'scheduling_parameters',
  'stop',
]);

export const BOOLEAN_COLUMNS = new Set([
  'attached',
  'blocked',
  'counted',
  'draining',
  'is_admin',
  'notifies',
  'only_existing',
  'pause_wanted',
  'paused',
  'previewing',
  'pure',
  'reusable',
  'reused',
  'staged',
  'killed',
  'tampered',
  'output_partial',
  'removed',
  'holding',
  'paying',
  'preemptible',
  'use_existing',
]);

/** Every table that a backup holds, with its primary key. A table comes after those that it refers to. */
export const TABLE_KEYS: Record<
  Exclude<
    keyof Tables,
    `damaged_${string}` | 'migrations' | 'outbox' | 'controls' | 'summonses' | 'login_codes' | 'curves'
  >,
  string[]
> = {
  settings: ['name'],
  users: ['uuid'],
  tokens: ['uuid'],
  runners: ['uuid'],
  runner_contents: ['content_id', 'runner'],
  containers: ['uuid'],
  container_readers: ['user_uuid', 'container_uuid'],
  allocations: ['container_uuid'],
  batches: ['uuid'],
  batch_parts: ['batch_uuid', 'number'],
  container_requests: ['uuid'],
  addresses: ['uuid'],
  workspaces: ['uuid'],
  readings: ['container_uuid', 'taken_at'],
  gpu_holds: ['gpu_uuid'],
  guests: ['uuid'],
  watches: ['uuid'],
  intervals: ['id'],
  recent_use: ['username'],
  run_lengths: ['likeness'],
  attempts: ['request_uuid', 'number'],
  dependencies: ['request_uuid', 'needed_uuid'],
  job_numbers: ['first_number'],
  number_waits: ['request_uuid', 'place'],
  secrets: ['holder_uuid'],
  subscriptions: ['subject_uuid'],
  notifications: ['uuid'],
  user_recipients: ['user_uuid'],
  blocks: ['md5'],
  block_senders: ['md5', 'sender_uuid'],
  manifests: ['portable_data_hash'],
  manifest_attributes: ['portable_data_hash', 'attributes_hash'],
  collections: ['uuid'],
  owned_contents: ['owner_uuid', 'portable_data_hash'],
  storage_use: ['owner_uuid'],
  checkpoints: ['collection_uuid'],
  images: ['portable_data_hash'],
  exported_images: ['image_id'],
  groups: ['uuid'],
  repositories: ['uuid'],
  data_sets: ['folder'],
  links: ['uuid'],
};
