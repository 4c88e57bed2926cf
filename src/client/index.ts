export type { Constraints, Granted, Scheduling } from '../model/constraints.js';
export type { Failure, FailureKind } from '../model/failure.js';
export type { Filter } from '../model/listing.js';
export type { Mount } from '../model/mounts.js';
export type { Attempt, Collection, Container, ContainerRequest, Job, Page, User } from '../model/records.js';
export type { RequestInput, RequestUpdate } from '../model/request.js';
export type { ContainerState, Outcome, RequestState, Status } from '../model/states.js';
export { Client, type ClientOptions, type ListOptions, type SubmitOptions } from './client.js';
export type { FileEntry, Located } from './collections.js';
export {
  ApiError,
  AuthenticationError,
  BerthError,
  ForbiddenError,
  InvalidInputError,
  NotFoundError,
  UnreachableError,
} from './errors.js';
export type { LogChunk } from './logs.js';
export type { CallOptions, Progress, TransferOptions } from './options.js';
