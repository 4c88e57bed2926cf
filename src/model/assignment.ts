import { z } from 'zod';
import type { Container } from './records.js';

export const LOG_STREAMS = ['stdout', 'stderr'] as const;
export type LogStream = (typeof LOG_STREAMS)[number];

/** User and runner names go into labels, task queues and paths. */
export const plainName = z
  .string()
  .regex(/^[a-z0-9][a-z0-9._-]{0,62}$/i, 'expected up to 63 letters, digits, dots, hyphens or underscores');

/** What a runner says of itself when it starts. */
export const runnerReportSchema = z.object({
  vcpus: z.number().positive(),
  ram: z.int().positive(),
});

export type RunnerReport = z.output<typeof runnerReportSchema>;

export interface RunnerIdentity {
  uuid: string;
  name: string;
}

/** All that a runner is told about a container that is locked to it. */
export interface Assignment {
  container: Container;
  /** The name by which the image was asked for, which is how a registry knows it. */
  image_name: string;
  username: string;
  /** The most bytes kept of each of stdout and stderr. */
  log_limit: number;
}
