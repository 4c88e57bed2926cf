import { z } from 'zod';
import type { Image } from './image.js';
import type { SecretMounts } from './mounts.js';
import type { Container } from './records.js';
import { plainName } from './validation.js';

export const LOG_STREAMS = ['stdout', 'stderr'] as const;
export type LogStream = (typeof LOG_STREAMS)[number];

/** What a runner says of itself when it starts. */
export const runnerReportSchema = z.object({
  vcpus: z.number().positive(),
  ram: z.int().positive(),
  features: z.array(z.string().max(100)).max(100),
  partitions: z.array(plainName).max(100),
});

export type RunnerReport = z.output<typeof runnerReportSchema>;

export interface RunnerIdentity {
  uuid: string;
  name: string;
}

/** All that a runner is told about a container that is locked to it. */
export interface Assignment {
  container: Container;
  image: Image;
  secret_mounts: SecretMounts;
  /** For a container that asked for the API, and no other. */
  api_token: string | null;
  username: string;
  /** The most bytes kept of each of stdout and stderr. */
  log_limit: number;
}
