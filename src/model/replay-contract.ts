import type { Image } from './images/image.js';
import type { Attempt } from './records/records.js';
import type { Failure } from './requests/failure.js';
import type { ContainerState, Outcome, RequestState, Status } from './requests/states.js';
import type { WaitingKind } from './requests/waiting.js';

// The replay contract: all that passes between workflows and activities. It is stored in histories, which later
// releases replay, so it holds only ids and short facts, and a field may be added but never changed or removed.

/** A user's command on a request, from a signal or from the API. */
export type Command = { name: 'setPriority'; priority: number } | { name: 'cancel' | 'kill' | 'pause' | 'resume' };

/** The answer to a request workflow's `status` query, and its result. */
export interface RequestStatus {
  uuid: string;
  owner: string;
  state: RequestState;
  status: Status;
  priority: number | null;
  waiting_reason: string | null;
  waiting_kind: WaitingKind | null;
  outcome: Outcome | null;
  failure: Failure | null;
  container_uuid: string | null;
  container_state: ContainerState | null;
  runner: string | null;
  exit_code: number | null;
  /** The portable data hash of the output. */
  output: string | null;
  output_uuid: string | null;
  log_uuid: string | null;
  /** The latest ten. */
  attempts: Attempt[];
}

/** What a request needs next. */
export type RequestStep =
  | { next: 'satisfy' }
  | { next: 'fetch image'; image: string; runner: string; until: string | null }
  | { next: 'fetch repositories'; until: string | null }
  /** Histories of 0.1.0 have no `phase`. */
  | { next: 'wait'; phase?: 'blocked' | 'follow' | 'back off'; until: string | null; timer: string }
  | { next: 'end' };

export interface RequestProgress {
  status: RequestStatus;
  step: RequestStep;
}

/** The result of fetching the image and repositories. What was resolved in repositories is already in the database. */
export type Fetched = { image: Image; runner: string } | { failure: Failure } | { repositories: true };

/** The answer to a container workflow's `status` query, and its result. */
export interface ContainerStatus {
  uuid: string;
  owner: string;
  state: ContainerState;
  priority: number;
  waiting_reason: string | null;
  runner: string | null;
  paused: boolean;
  exit_code: number | null;
  failure: Failure | null;
  output: string | null;
}

export interface ContainerProgress {
  status: ContainerStatus;
  lock: number;
  image: string;
  /** The steps that this job cannot skip. */
  needs: { image: boolean; mounts: boolean; overlay: boolean; peers: boolean; output: boolean };
  /** The container's runner is lost, so no activity can run there. */
  runnerIsLost: boolean;
  /** When the runner last started or reconnected. The effects of activities from before then may be gone. */
  runnerStartedAt: string | null;
  pauseWanted: boolean;
  /** Set once the container has to stop: the time at which KILL follows TERM. */
  killAt: string | null;
  /** When its time limit runs out. */
  deadline: string | null;

  // Histories of release 0.1 have none of the following fields.
  /** When this was read. A workflow's own time never goes back, so it stays ahead after a clock has been. */
  now?: string;
  /** Whether its files are stored even though it is stopped. Only a kill makes this false. */
  keepsFiles?: boolean;
  /** Null for a job without a checkpoint folder. `dueAt` is null while no periodic saving is due. */
  checkpoint?: { round: number; dueAt: string | null } | null;
  /** When its warning signal is due, if that is yet to come. */
  warnAt?: string | null;
  /** The signals that it has yet to get. */
  signals?: { id: string; name: string }[];
}

/** One assignment of a container to a runner. The number tells a stale activity from a current one. */
export interface Lease {
  uuid: string;
  lock: number;
}

export interface Exit {
  code: number;
  outOfMemory: boolean;
  finishedAt: string;
  /** A log reached its cap. */
  logCut: boolean;
  /** The runner has reported the exit, and has removed what the job left. */
  cleanedUp?: true;
}

export type Ending = { exit: Exit; output: string | null } | { failure: Failure };

/** A limit enforcer's workflow id is this prefix and the uuid of the container that it watches. */
export const ENFORCER_PREFIX = 'warden-';

/** A notifier's workflow id is this prefix and the uuid of the user whose messages it sends. */
export const NOTIFIER_PREFIX = 'notify-';

export type NotifierStep =
  /** `tries` counts the earlier ones. */
  | { next: 'send'; uuid: string; tries: number; user: string; summary: string }
  | { next: 'wait'; until: string; now: number }
  | { next: 'end' };

export interface FailedSend {
  uuid: string;
  tries: number;
  error: string;
  isPermanent: boolean;
}

/**
 * A message to a record's workflow. The message is stored in the outbox with the change that it reports, then
 * delivered.
 */
export type Message = { workflowId: string; uuid: string } & (
  | { type: 'start'; summary: string; owner: string; state: string; runner?: string }
  | { type: 'command'; command: Command }
  /** Starts the workflow of an unfinished record again, however its last run ended. */
  | { type: 'revive' }
  /** Without `urgent` only the displayed status is out of date, so this signal may be delayed and sent in a batch. */
  | { type: 'changed'; urgent: boolean }
);

/** What a garbage collection removed or, in a dry run, would remove. */
export interface Garbage {
  dry_run: boolean;
  collections: number;
  blocks: number;
  bytes: number;
  runners: RunnerGarbage[];
}

export interface RunnerGarbage {
  name: string;
  images: string[];
  /** The containers whose folders were left behind. */
  scratch: string[];
  /** Why the runner was left out, if it was. */
  skipped?: string;
}

/**
 * `away`: the runner has missed heartbeats, and gets no new work. `lost`: it has missed them for so long that its jobs
 * are retried elsewhere.
 */
export type Presence = 'present' | 'away' | 'lost';

/** What a container's workflow has done since it last read the record. */
export interface SteeringNews {
  paused?: boolean | undefined;
  /** The ids of the signals that were sent. */
  signalled?: string[];
  /** The periodic round of saving that has ended, whether or not it saved anything. */
  checkpointRound?: number | undefined;
}
