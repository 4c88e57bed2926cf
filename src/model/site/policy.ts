import type { ResourceDefaults } from '../requests/constraints.js';

/** The site's settings that the control logic applies. */
export interface Policy {
  defaults: ResourceDefaults;
  /** The time between TERM and KILL. */
  stopGraceMs: number;
  /** How long a draft, or a request at priority 0, lasts. */
  holdMs: number;
  /** The wait before the second attempt. */
  retryBackoffMs: number;
  logLimit: number;
  /** The bytes of the control host's disk that are kept for records. */
  diskReserve: number;
  /** The API's rate limit for one user. */
  callsPerSecond: number;
  /** How long a runner may be silent before its jobs are tried elsewhere. */
  lostRunnerMs: number;
  /** How long a runner that keeps failing to start jobs is given no new ones. */
  setAsideMs: number;
  /** The time between two checks of the overlay. */
  networkCheckMs: number;
  /** How long a trashed collection can be brought back. */
  trashMs: number;
  /** How long a runner keeps an image that Berth fetched and no job has used. */
  imageKeepMs: number;
  /** The image of a job from Slurm's commands that names none. */
  slurmImage?: string | undefined;
  /** Hosts from which any repository may be mounted. */
  gitHosts: string[];
  /** Hosts that users' webhooks may reach, in lower case and with any port. */
  webhookHosts: string[];
  sendsMail: boolean;
  /** For how long a notification is tried again. */
  notifyRetryMs: number;
}
