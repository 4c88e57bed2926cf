import { z } from 'zod';
import { WARNING_KINDS } from '../requests/warnings.js';
import { CONTAINER_TYPES, type ContainerType } from '../sharing/limits.js';
import { plainName, text } from '../validation.js';

// An unmanaged container has GPUs but was not started by Berth: it came through the Docker wrapper, or bypassed the
// wrapper.

export const NOBODY = 'unknown';
export const BOOKING_LABEL = 'berth.booking';

type Labels = Record<string, string | undefined>;

export function typeOf(labels: Labels): ContainerType {
  const has = (prefix: string) => Object.keys(labels).some((name) => name.startsWith(prefix));
  return has('devcontainer.') ? 'devcontainer' : has('com.docker.compose.') ? 'compose' : 'docker';
}

export function ownerOf(labels: Labels): string | undefined {
  const inHome = (path = '') => /^\/home\/([^/]+)/.exec(path)?.[1];
  const candidates = [
    labels['berth.user'],
    labels['aime.mlc.USER'],
    inHome(labels['devcontainer.local_folder']),
    inHome(labels['com.docker.compose.project.working_dir']),
  ];
  return candidates.find((name) => plainName.safeParse(name).success);
}

/** An unmanaged container as its runner sees it in Docker. */
export const observationSchema = z.object({
  docker_id: z.string().regex(/^[0-9a-f]{64}$/),
  name: text.max(1000),
  username: plainName,
  type: z.enum(CONTAINER_TYPES),
  booking: text.max(100).nullable(),
  gpu_uuids: z.array(text.max(200)).max(1024),
  /** Null unless it is running. */
  started_at: z.iso.datetime().nullable(),
});

export const inventorySchema = z.object({
  sightings: z.array(observationSchema).max(10_000),
  /** The bookings whose `docker` command has exited. From now on such a booking lasts only while its container does. */
  settled: z.array(text.max(100)).max(10_000),
});

export type Observation = z.output<typeof observationSchema>;
export type Inventory = z.output<typeof inventorySchema>;

/** A booking that may succeed later says what it waits for. */
export type Booking = { uuid: string; gpu_uuids: string[] } | { waiting: string };

export const gpuRecord = z.object({
  runner: z.string(),
  label: z.string(),
  uuid: z.string(),
  model: z.string(),
  profile: z.string().nullable(),
  memory: z.int().nullable(),
  problem: z.string().nullable().describe('Why it cannot be given out.'),
  holders: z.array(
    z.object({
      uuid: z.string(),
      user: z.string(),
      name: z.string().nullable(),
      type: z.string(),
      state: z.string(),
      warning: z.string().nullable(),
      warning_kind: z.enum(WARNING_KINDS).nullable(),
    }),
  ),
});

export type Gpu = z.output<typeof gpuRecord>;
