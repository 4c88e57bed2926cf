import { z } from 'zod';
import { deviceSchema } from '../gpus/devices.js';
import type { Image } from '../images/image.js';
import type { OverlayLink } from '../network/overlay.js';
import type { Container } from '../records/records.js';
import type { SecretMounts } from '../requests/mounts.js';
import type { Peer } from '../requests/nodes.js';
import { plainName, text } from '../validation.js';

export const LOG_STREAMS = ['stdout', 'stderr'] as const;
export type LogStream = (typeof LOG_STREAMS)[number];
/** A runner ships the file that a job names as `metrics_path` like a third stream of its log. */
export const SHIPPED_STREAMS = [...LOG_STREAMS, 'metrics'] as const;
export type ShippedStream = (typeof SHIPPED_STREAMS)[number];

/** Goes up when a runner and a control process of different releases could no longer work together. */
export const PROTOCOL = 1;

const bytes = z.int().min(0);

/** The report that a runner sends every few seconds. A later release may add fields. */
export const runnerReportSchema = z.object({
  version: text.max(100),
  protocol: z.int(),
  vcpus: z.number().positive().max(100_000),
  ram: bytes,
  scratch_total: bytes,
  scratch_free: bytes,
  numa_nodes: z.array(z.object({ id: z.int(), cpus: text.max(1000), ram: bytes })).max(1024),
  features: z.array(text.max(4200)).max(2000),
  partitions: z.array(plainName).max(100),
  gpus: z.array(deviceSchema).max(1024),
  /** Why its GPUs cannot be given out, if they cannot. */
  gpu_problem: text.max(1000).nullable(),
  /** Why it cannot take work, if it cannot. */
  problem: text.max(1000).nullable(),
});

export type RunnerReport = z.output<typeof runnerReportSchema>;

export interface RunnerIdentity {
  uuid: string;
  name: string;
}

/** The control process's reply to a runner's report. */
export interface Welcome extends RunnerIdentity {
  namespace: string;
  /** Every address at which a control process can be reached. */
  urls: string[];
  /** Whether the runner is being given work. */
  present: boolean;
  /** When a remote runner should ask again. A control process of release 0.1 does not say. */
  contact_ms?: number;
}

/** All that a runner is told about a container that is locked to it. */
export interface Assignment {
  container: Container;
  image: Image;
  secret_mounts: SecretMounts;
  /** For a container that asked for the API, and no other. */
  api_token: string | null;
  username: string;
  /** The cgroup that all its user's containers share. */
  slice: string;
  /** For a container with an address on the overlay. */
  link: OverlayLink | null;
  /** For a node of a multi-node job. */
  node: { rank: number; peers: Peer[] } | null;
  /** The most bytes kept of each of stdout and stderr. */
  log_limit: number;
  /** The request that the container was made for, and which of its attempts it is. Null for one of release 0.1. */
  origin: { request_uuid: string; attempt: number } | null;
  /** Berth is stopping it, or has warned it of its time limit, so its exit may not mean that its work is done. */
  interrupted: boolean;
}
