import { z } from 'zod';
import { type GpuAsk, gpuAskOf, gpuConstraintSchema } from '../gpus/devices.js';
import { messageOf } from '../refusal.js';
import { GIB, MIB } from '../units.js';
import { numeric, plainName, seconds, size, validate } from '../validation.js';
import {
  containerUser,
  labelsSchema,
  terminalSchema,
  tmpfsOptionsSchema,
  type Ulimits,
  ulimitsSchema,
} from './docker-options.js';
import { signalName } from './signals.js';

/** Docker refuses less, and runc itself needs a few MiB to start a process. */
export const MIN_RAM = 6 * MIB;

/** One value, or the two ends of an inclusive range. */
function amount<Input>(one: z.ZodType<number, Input>) {
  const range = z.tuple([one, one]).refine(([low, high]) => low <= high, 'a range must start with its lower end');
  return z.union([one, range], {
    error: ({ input }) => {
      // A zod union reports only that no option matched. Parsing as the form that the user meant gives a better
      // message.
      try {
        validate(Array.isArray(input) ? range : one, input);
      } catch (error) {
        return messageOf(error);
      }
      return undefined;
    },
  });
}

const cores = numeric.pipe(
  z
    .number()
    .min(0)
    .max(100_000)
    .refine((vcpus) => vcpus === 0 || vcpus >= 0.01, 'must be at least 0.01, or 0 for no limit'),
);

export const constraintsSchema = z.strictObject({
  vcpus: amount(cores).optional().describe('Cores. 0 sets no limit, and books the default.'),
  ram: amount(size.refine((bytes) => bytes >= MIN_RAM, 'must be at least 6 MiB; a bare number is bytes'))
    .optional()
    .describe('Memory in bytes, with no swap.'),
  shm_size: amount(size.refine((bytes) => bytes > 0, 'must be more than 0'))
    .optional()
    .describe('Size of /dev/shm.'),
  pids: amount(numeric.pipe(z.int().min(1).max(4_194_304)))
    .optional()
    .describe('Most processes and threads at once.'),
  disk: size
    .refine((bytes) => bytes >= MIB, 'must be at least 1 MiB; a bare number is bytes')
    .optional()
    .describe("The most bytes that it may add to its runner's disks, outside host folders."),
  gpu: gpuConstraintSchema.optional(),
  internet: z.boolean().optional().describe('Whether the container has a network.'),
  API: z.boolean().optional().describe("Whether it has a token for Berth's API. That needs a network too."),
  overlay: z.boolean().optional().describe('Whether it has to be on the overlay. That is a network too.'),
  host_folders: z
    .boolean()
    .optional()
    .describe("Whether it has all of its runner's host folders, at their usual places."),
  user: containerUser.optional().describe("Replaces the image's USER. Not for a job with host folders."),
  ulimits: ulimitsSchema.optional().describe('Limits of each process, by name. -1 is unlimited.'),
  tmpfs_options: tmpfsOptionsSchema.optional().describe('Mount options of `tmp` mounts in RAM, by path.'),
  terminal: terminalSchema
    .optional()
    .describe('It has a terminal of this size, ends when its client leaves, and is never reused.'),
  keep_cache_ram: size.optional().describe('A hint, which has no effect: inputs are staged whole.'),
  keep_cache_disk: size.optional().describe('Likewise.'),
});

export const grantedSchema = z.object({
  vcpus: z.number(),
  ram: z.number(),
  shm_size: z.number(),
  pids: z.number(),
  disk: z.number().optional(),
  gpu: (z.looseObject({}) as unknown as z.ZodType<GpuAsk>).optional(),
  internet: z.boolean(),
  API: z.boolean(),
  overlay: z.boolean(),
  host_folders: z.boolean(),
  user: z.string().optional(),
  ulimits: (z.looseObject({}) as unknown as z.ZodType<Ulimits>).optional(),
  tmpfs_options: z.record(z.string(), z.array(z.string())).optional(),
  terminal: terminalSchema.optional(),
});

export const schedulingSchema = z.strictObject({
  max_run_time: seconds.optional().describe('Seconds from the start until it is stopped. 0 means no limit.'),
  preemptible: z
    .boolean()
    .optional()
    .describe('Whether it may be stopped, and run again, to make room for a higher priority.'),
  partitions: z.array(plainName).max(100).optional().describe('It runs in any one of these.'),
  runner: plainName.optional().describe('It runs on this runner only.'),
  exclude_runners: z.array(plainName).max(1000).optional().describe('It runs on none of these.'),
  numa_node: numeric.pipe(z.int().min(0)).optional().describe('Its cores and memory are all on this node.'),
  checkpoint_every: seconds
    .pipe(z.number().min(1))
    .optional()
    .describe('Seconds between two checkpoints. 600 by default.'),
  requeue: z.boolean().optional().describe('At its time limit it queues again, if it has made a new checkpoint.'),
  warning_signal: z
    .strictObject({ name: signalName, before: seconds.pipe(z.number().positive()) })
    .optional()
    .describe('A signal that it gets this many seconds before its time limit.'),
  stop_signal: signalName.optional().describe("What asks it to stop. The image's STOPSIGNAL by default, or else TERM."),
  stop_timeout: seconds.optional().describe('Seconds from the stop signal until it is killed.'),
  init: z.boolean().optional().describe("Whether process 1 is Docker's init, which reaps orphans."),
  labels: labelsSchema.optional().describe('Labels for the Docker container. They have no effect on reuse.'),
  supervisor: z.boolean().optional().describe('A hint, which has no effect.'),
});

export type Constraints = z.output<typeof constraintsSchema>;
/** What a container really has: every constraint, each with one value. */
export type Granted = z.output<typeof grantedSchema>;
export type Scheduling = z.output<typeof schedulingSchema>;

const AMOUNTS = ['vcpus', 'ram', 'shm_size', 'pids'] as const;
export type ResourceDefaults = Pick<Granted, (typeof AMOUNTS)[number] | 'host_folders'>;

/** Fills in omitted constraints from the defaults. From a range, takes the value nearest to the default. */
export function grant(asked: Constraints, defaults: ResourceDefaults): Granted {
  const gpu = gpuAskOf(asked.gpu);
  const granted = {
    ...defaults,
    ...(gpu && { gpu }),
    ...(asked.disk && { disk: asked.disk }),
    ...(asked.user && { user: asked.user }),
    ...(asked.ulimits && { ulimits: asked.ulimits }),
    ...(asked.tmpfs_options && { tmpfs_options: asked.tmpfs_options }),
    ...(asked.terminal && { terminal: asked.terminal }),
    internet: Boolean(asked.internet || asked.API || asked.overlay),
    overlay: asked.overlay ?? false,
    API: asked.API ?? false,
    host_folders: asked.host_folders ?? defaults.host_folders,
  };
  for (const key of AMOUNTS) {
    const [low, high] = rangeOf(asked[key]);
    granted[key] = Math.min(Math.max(defaults[key], low), high);
  }
  if (gpu) {
    // PyTorch's data loaders and NCCL pass data through /dev/shm. Its pages count towards the job's memory anyway.
    const [low, high] = rangeOf(asked.shm_size);
    granted.shm_size = Math.min(Math.max(defaults.shm_size, granted.ram, GIB, low), high);
  }
  return granted;
}

/**
 * The constraints that `granted` does not meet. An omitted one accepts any value, except for `user`, `ulimits`
 * and `tmpfs_options`. What was typed at a terminal is unknown, so a `terminal` on either side is never met.
 */
export function unmetConstraints(asked: Constraints, granted: Granted): string[] {
  const unmet: string[] = AMOUNTS.filter((key) => {
    const [low, high] = rangeOf(asked[key]);
    return granted[key] < low || granted[key] > high;
  });
  const switches = (['internet', 'API', 'overlay', 'host_folders'] as const).filter(
    (key) => (asked[key] ?? granted[key]) !== granted[key],
  );
  const [wanted, had] = [gpuAskOf(asked.gpu), granted.gpu ?? null].map((ask) =>
    JSON.stringify(ask && Object.entries(ask).sort()),
  );
  const exact = (['ulimits', 'tmpfs_options'] as const).filter((key) => spelled(asked[key]) !== spelled(granted[key]));
  const terminal = asked.terminal || granted.terminal ? ['terminal'] : [];
  const user = asked.user === granted.user ? [] : ['user'];
  return [...unmet, ...switches, ...user, ...(asked.gpu && wanted !== had ? ['gpu'] : []), ...exact, ...terminal];
}

/** Text that is the same for the same settings, in whatever order their keys were written or stored. */
function spelled(settings: Granted['ulimits' | 'tmpfs_options'] = {}): string {
  const lines = Object.entries(settings).map(([name, value]) =>
    JSON.stringify([name, Array.isArray(value) ? value : [value?.soft, value?.hard]]),
  );
  return lines.sort().join();
}

function rangeOf(asked: number | [number, number] | undefined): [number, number] {
  if (asked === undefined) return [0, Number.POSITIVE_INFINITY];
  return typeof asked === 'number' ? [asked, asked] : asked;
}

export function hasNetwork(granted: Granted): boolean {
  return granted.internet;
}

/** A share of a runner. Cores are counted in thousandths, so that sums stay exact. */
export interface Share {
  millicores: number;
  ram: number;
  /** Scratch space. Only a job that asks for `disk` books any. */
  disk?: number;
}

export function shareOf(granted: Granted, defaults: ResourceDefaults): Share {
  return {
    millicores: Math.round((granted.vcpus || defaults.vcpus) * 1000),
    ram: granted.ram,
    disk: granted.disk ?? 0,
  };
}

/** The sum of two shares or, with a `sign` of -1, their difference. */
export function addShares(a: Share, b: Share, sign: 1 | -1 = 1): Required<Share> {
  return {
    millicores: a.millicores + sign * b.millicores,
    ram: a.ram + sign * b.ram,
    disk: (a.disk ?? 0) + sign * (b.disk ?? 0),
  };
}
