/// <reference types="node" preserve="true" />

export type { Gpu } from '../model/gpus/unmanaged.js';
export type { BatchTable, BatchTableRow, Curve, MetricValue } from '../model/metrics/records.js';
export type { LeasedAddress, NetworkStatus, Reservation, Tap } from '../model/network/overlay.js';
export type { Notification, NotifyEvent, NotifyInput } from '../model/notifications/notify.js';
export type { BerthEvent } from '../model/records/events.js';
export type { Filter } from '../model/records/listing.js';
export type { Queue, QueueEntry } from '../model/records/queue.js';
export type {
  Attempt,
  Batch,
  Collection,
  Container,
  ContainerRequest,
  Group,
  Job,
  Page,
  PushedImage,
  RemovedUser,
  Repository,
  Runner,
  User,
} from '../model/records/records.js';
export type { ResourceUse } from '../model/records/resource-use.js';
export type { CheckReport, Purged, RemovedImage, StorageUse } from '../model/records/storage.js';
export type { Token } from '../model/records/tokens.js';
export type { Garbage } from '../model/replay-contract.js';
export type { Checkpoint } from '../model/requests/checkpoints.js';
export type { Constraints, Granted, Scheduling } from '../model/requests/constraints.js';
export type { Explanation, Prospect } from '../model/requests/explanation.js';
export type { Failure, FailureKind } from '../model/requests/failure.js';
export type { Forgotten } from '../model/requests/forgotten.js';
export type { Mount, ResolvedMount } from '../model/requests/mounts.js';
export type { RequestInput, RequestUpdate, RerunInput } from '../model/requests/request.js';
export type { ContainerState, Outcome, RequestState, Status } from '../model/requests/states.js';
export type { WaitingKind } from '../model/requests/waiting.js';
export type { Warning, WarningKind } from '../model/requests/warnings.js';
export type { Workspace, WorkspaceInput } from '../model/requests/workspace.js';
export type { Interval, Usage, UserLimits } from '../model/sharing/usage.js';
export {
  ApiError,
  AuthenticationError,
  BerthError,
  ForbiddenError,
  InvalidInputError,
  NotFoundError,
  UnreachableError,
} from './errors.js';
export type { Admin } from './sdk/admin.js';
export type { AttemptOptions, Notice } from './sdk/attempts.js';
export type { Batches } from './sdk/batches.js';
export { Client } from './sdk/client.js';
export type { InputMount } from './sdk/collections.js';
export type { FileEntry, GetOptions } from './sdk/get.js';
export type { Images } from './sdk/images.js';
export type { LogChunk, LogOptions } from './sdk/logs.js';
export type { Notifications } from './sdk/notifications.js';
export type {
  CallOptions,
  ClientOptions,
  ListOptions,
  Progress,
  SubmitOptions,
  TransferOptions,
} from './sdk/options.js';
export type { ExecOptions } from './sdk/sessions.js';
export type { PurgeTarget, Storage } from './sdk/storage.js';
export type { CopyOptions } from './sftp/copy-rules.js';
