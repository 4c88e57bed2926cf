import { z } from 'zod';
import { type GpuAsk, migProfile, WHOLE_CARD } from '../gpus/devices.js';
import { messageOf } from '../refusal.js';
import { MIN_RAM } from '../requests/constraints.js';
import { MAX_PRIORITY } from '../requests/states.js';
import { flag, numeric, plainName, seconds, size, text, time, validate } from '../validation.js';

export const CONTAINER_TYPES = ['devcontainer', 'compose', 'docker', 'unknown'] as const;
export type ContainerType = (typeof CONTAINER_TYPES)[number];

/** Null stands for "unlimited", which a file has to spell out: a value that was left blank is a mistake. */
function orUnlimited(schema: z.ZodType<number>) {
  return z.unknown().transform((value, context) => {
    if (value === 'unlimited') return null;
    try {
      return validate(schema, value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: `${messageOf(error)}; for no limit, write unlimited` });
      return z.NEVER;
    }
  });
}

/** Refuses a bare number, since "idle_timeout: 30" is unlikely to mean seconds, or "max_storage: 500" bytes. */
function withUnit(schema: z.ZodType<number>, example: string) {
  return z
    .unknown()
    .refine((value) => !/^[\d.]+$/.test(String(value)) || Number(value) === 0, `needs a unit, as in ${example}`)
    .pipe(schema);
}

const amount = numeric.pipe(z.number().min(0));
const count = numeric.pipe(z.int().min(0));
const duration = withUnit(seconds, '30m or 12h');
const lasting = duration.pipe(z.number().min(1));

const limitsSchema = z.strictObject({
  max_gpus: orUnlimited(amount),
  max_gpus_per_container: orUnlimited(amount),
  gpu_kinds: z.enum(['any', 'cards', 'slices']),
  mig_profile: z.union([z.literal('any'), migProfile], { error: 'expected a MIG profile such as 1g.10gb, or any' }),
  gpu_share: flag,
  max_cores: orUnlimited(amount),
  max_memory: orUnlimited(size.refine((bytes) => bytes >= MIN_RAM, 'needs a unit, as in 64g')),
  max_containers: orUnlimited(count),
  max_storage: orUnlimited(withUnit(size, '500g')),
  output_lifetime: orUnlimited(lasting),
  max_priority: count.pipe(z.number().min(1).max(MAX_PRIORITY)),
  max_runtime: orUnlimited(lasting),
  max_stop_timeout: orUnlimited(duration),
  idle_timeout: orUnlimited(lasting),
  warning_time: lasting,
  gpu_hold_after_stop: orUnlimited(duration),
  container_hold_after_stop: orUnlimited(duration),
  remove_outside_containers: flag,
  host_folders: z.enum(['any', 'with_account', 'none']),
});

const byType = z.strictObject({
  devcontainer: orUnlimited(count),
  compose: orUnlimited(count),
  docker: orUnlimited(count),
  unknown: orUnlimited(count),
});

export type Limits = z.output<typeof limitsSchema> & Record<`container_types.${ContainerType}`, number | null>;

const layerSchema = limitsSchema.partial().extend({ container_types: byType.partial().optional() });
type Layer = z.output<typeof layerSchema>;

export const sharingSchema = z.strictObject({
  defaults: layerSchema.default({}),
  groups: z.record(plainName, layerSchema.extend({ members: z.array(plainName).default([]) })).default({}),
  users: z.record(plainName, layerSchema).default({}),
  exemptions: z
    .array(layerSchema.extend({ user: plainName, until: time, reason: text.max(500).optional() }))
    .default([]),
  fair_share_half_life: lasting.default(86_400),
  preemption_grace: duration.default(60),
  shared_queue: flag.optional(),
  webhook: z.url({ protocol: /^https?$/ }).optional(),
});

/** The policy file. */
export type Sharing = z.output<typeof sharingSchema>;
export const NO_POLICY: Sharing = sharingSchema.parse({});

const BUILT_IN: Limits = {
  max_gpus: null,
  max_gpus_per_container: null,
  gpu_kinds: 'any',
  mig_profile: 'any',
  gpu_share: false,
  max_cores: null,
  max_memory: null,
  max_containers: null,
  max_storage: null,
  output_lifetime: null,
  max_priority: MAX_PRIORITY,
  max_runtime: null,
  max_stop_timeout: 600,
  idle_timeout: null,
  warning_time: 900,
  gpu_hold_after_stop: 0,
  container_hold_after_stop: null,
  remove_outside_containers: false,
  host_folders: 'any',
  'container_types.devcontainer': null,
  'container_types.compose': null,
  'container_types.docker': null,
  'container_types.unknown': null,
};

/** The limits that the policy gives one user at one time. */
export interface EffectiveLimits {
  user: string;
  group: string;
  limits: Limits;
  /** Where each limit comes from. */
  sources: Record<string, string>;
  /** When the next of the user's exemptions ends. */
  changesAt: string | null;
}

/** Of the user's groups, the one that comes first in the file counts. */
export function effectiveLimits(
  sharing: Sharing,
  user: string,
  groups: readonly string[],
  now: string,
): EffectiveLimits {
  const [group, groupLayer] =
    Object.entries(sharing.groups).find(([name, { members }]) => groups.includes(name) || members.includes(user)) ?? [];
  const exemptions = sharing.exemptions.filter((exemption) => exemption.user === user && now < exemption.until);
  const layers: [source: string, layer: Layer | undefined][] = [
    ['defaults', sharing.defaults],
    [`group ${group}`, groupLayer],
    [`user ${user}`, Object.hasOwn(sharing.users, user) ? sharing.users[user] : undefined],
    ...exemptions.map((exemption): [string, Layer] => [`exemption until ${exemption.until.slice(0, 19)}Z`, exemption]),
  ];
  const limits = { ...BUILT_IN };
  const sources = Object.fromEntries(Object.keys(BUILT_IN).map((name) => [name, 'built in']));
  for (const [source, layer = {}] of layers) {
    const types = Object.entries(layer.container_types ?? {}).map(
      ([type, value]) => [`container_types.${type}`, value] as const,
    );
    for (const [name, value] of [...Object.entries(layer), ...types].filter(([name]) => name in BUILT_IN)) {
      Object.assign(limits, { [name]: value });
      sources[name] = source;
    }
  }
  const [changesAt = null] = exemptions.map(({ until }) => until).sort();
  return { user, group: group ?? groups.find((name) => name !== 'admin') ?? 'default', limits, sources, changesAt };
}

/** Applies the policy to a user's GPU request. The default profile applies to a request that gives only a count. */
export function askUnder(limits: Limits, ask: GpuAsk | null): GpuAsk | null {
  if (!ask) return null;
  const { gpu_kinds, mig_profile, max_gpus, max_gpus_per_container } = limits;
  const isOpen = !ask.model && !ask.vram && !ask.profile && !ask.devices && gpu_kinds !== 'cards';
  const most = Math.min(...[max_gpus, max_gpus_per_container].map((limit) => limit ?? Number.POSITIVE_INFINITY));
  return {
    ...ask,
    ...(isOpen && mig_profile !== 'any' && { profile: mig_profile }),
    ...(gpu_kinds !== 'any' && { only: gpu_kinds }),
    ...(Number.isFinite(most) && { most: Math.round(most * WHOLE_CARD) }),
  };
}

/**
 * The user's systemd slice. A hyphen separates levels in a slice name, so hyphens in names are escaped as systemd does.
 */
export function sliceOf({ group, user }: Pick<EffectiveLimits, 'group' | 'user'>): string {
  return `berth-${[group, user].map((name) => name.replaceAll('-', '\\x2d')).join('-')}.slice`;
}

/** Whether any layer of the policy gives this limit a value. */
export function setsLimit({ defaults, groups, users, exemptions }: Sharing, name: keyof Layer & keyof Limits): boolean {
  return [defaults, ...Object.values(groups), ...Object.values(users), ...exemptions].some(
    (layer) => (layer[name] ?? null) !== null,
  );
}
