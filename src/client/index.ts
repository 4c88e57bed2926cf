/// <reference types="node" preserve="true" />
export type { Constraints, Granted, Scheduling } from '../model/constraints.js';
export type { BerthEvent } from '../model/events.js';
export type { Explanation } from '../model/explanation.js';
export type { Failure, FailureKind } from '../model/failure.js';
export type { Gpu } from '../model/guests.js';
export type { Filter } from '../model/listing.js';
export type { Mount, ResolvedMount } from '../model/mounts.js';
export type { LeasedAddress, NetworkStatus, Reservation, Tap } from '../model/overlay.js';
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
  Repository,
  Runner,
  User,
} from '../model/records.js';
export type { RequestInput, RequestUpdate } from '../model/request.js';
export type { ContainerState, Outcome, RequestState, Status } from '../model/states.js';
export type { Garbage } from '../model/steering.js';
export type { Interval, Usage, UserLimits } from '../model/usage.js';
export type { Workspace, WorkspaceInput } from '../model/workspace.js';
export type { Admin } from './admin.js';
export type { Batches } from './batches.js';
export { Client } from './client.js';
export type { FileEntry, InputMount } from './collections.js';
export type { ExecOptions } from './entries.js';
export {
  ApiError,
  AuthenticationError,
  BerthError,
  ForbiddenError,
  InvalidInputError,
  NotFoundError,
  UnreachableError,
} from './errors.js';
export type { Images } from './images.js';
export type { LogChunk } from './logs.js';
export type { CallOptions, ClientOptions, ListOptions, Progress, SubmitOptions, TransferOptions } from './options.js';
