import { z } from 'zod';
import { formatSize, plural } from '../units.js';
import { numeric, size, text } from '../validation.js';

/** A whole card, in milligpus. A slice's share is rounded down, so that a card's slices never add up to more. */
export const WHOLE_CARD = 1000;

/** A card that is not in MIG mode, or one slice of a card that is. */
export const deviceSchema = z.object({
  uuid: text.max(200),
  /** `0`, or `0:1` for a slice. It can change when the machine restarts. */
  label: text.max(20),
  card: text.max(200),
  model: text.max(200),
  memory: z.int().min(0).nullable(),
  profile: text.max(50).nullable(),
  milligpus: z.int().min(1).max(WHOLE_CARD),
  cuda: text.max(20).nullable(),
  capability: text.max(20).nullable(),
  /** The N of its card's `/dev/nvidiaN`. A runner of release 0.1 reports none of these three. */
  minor: z.int().min(0).optional(),
  /** A slice is one compute instance in one GPU instance of its card. */
  instance: z.int().min(0).optional(),
  compute_instance: z.int().min(0).optional(),
});

export type Device = z.output<typeof deviceSchema>;

export const migProfile = z
  .string()
  .regex(/^(\d+c\.)?\d+g\.\d+gb([+-][\w.]+)?$/, 'expected a MIG profile such as 1g.10gb');
const version = z.string().regex(/^(\d+(\.\d+)*)?$/, 'expected a version such as 12.2');

export const gpuConstraintSchema = z
  .strictObject({
    device_count: numeric.pipe(z.int().min(0).max(64)).optional().describe('1 if anything else is asked for.'),
    model: text.min(1).max(100).optional().describe('Whole words of its name, in any case.'),
    vram: size.optional().describe('The least memory of each device.'),
    profile: migProfile.optional(),
    devices: z.array(text.min(1).max(200)).min(1).max(64).optional().describe('Exactly these, by UUID or label.'),
    stack: z.enum(['', 'cuda']).optional(),
    driver_version: version.optional().describe('The oldest CUDA version that will do.'),
    hardware_target: z
      .array(version)
      .max(100)
      .optional()
      .describe('It has at least the lowest of these compute capabilities.'),
  })
  .refine(
    ({ devices, device_count }) => !devices || new Set(devices).size === (device_count ?? devices.length),
    'devices must name each device once, and as many as device_count',
  )
  .refine(
    ({ device_count, model, profile }) => device_count !== 0 || !(model || profile),
    'a device_count of 0 asks for no GPU',
  );

export type GpuConstraint = z.output<typeof gpuConstraintSchema>;

/** A GPU constraint with its empty fields removed, so that equivalent constraints compare equal. */
export type GpuAsk = Omit<GpuConstraint, 'stack'> & {
  device_count: number;
  /** Set by the policy, and not by the user. */
  only?: 'cards' | 'slices';
  most?: number;
};

export function gpuAskOf(constraint: GpuConstraint = {}): GpuAsk | null {
  const { stack: _, device_count: count, ...rest } = constraint;
  const criteria = Object.entries(rest).filter(([, value]) => (Array.isArray(value) ? value.length > 0 : value));
  const device_count = count ?? constraint.devices?.length ?? Number(criteria.length > 0);
  return device_count > 0 ? { device_count, ...Object.fromEntries(criteria) } : null;
}

/** The first CUDA version, that of driver 570, in which a process sees more than one slice. */
const CUDA_FOR_SEVERAL_SLICES = '12.8';

/**
 * Whether the device could be one of those that the job gets. Slices have no peer-to-peer links, so several GPUs are
 * whole cards unless the job or the policy asks for slices. Devices that the job names are its own choice.
 */
export function suits(device: Device, ask: GpuAsk): boolean {
  if (!matches(device, ask)) return false;
  if (!device.profile || ask.device_count === 1 || ask.devices) return true;
  return Boolean(ask.profile || ask.only === 'slices') && isAtLeast(device.cuda, CUDA_FOR_SEVERAL_SLICES);
}

/** Why a runner's devices do not serve, if it has enough that match and only the rules on slices stand in the way. */
export function whyNotTogether(ask: GpuAsk, devices: readonly Device[]): string | undefined {
  if (devices.filter((device) => matches(device, ask)).length < ask.device_count) return undefined;
  if (pickDevices({ ...ask, most: Number.POSITIVE_INFINITY }, devices)) return undefined;
  return ask.profile || ask.only === 'slices'
    ? 'CUDA uses several slices together only from driver 570, and only one of each GPU instance'
    : 'several GPUs are whole cards, unless a MIG profile is asked for';
}

function matches(device: Device, ask: GpuAsk): boolean {
  return (
    (!ask.devices || ask.devices.includes(device.uuid) || ask.devices.includes(device.label)) &&
    (!ask.model || wordsOf(device.model).includes(wordsOf(ask.model))) &&
    (!ask.vram || (device.memory ?? 0) >= ask.vram) &&
    (!ask.profile || device.profile === ask.profile) &&
    (!ask.only || (ask.only === 'slices') === (device.profile !== null)) &&
    (!ask.driver_version || isAtLeast(device.cuda, ask.driver_version)) &&
    (!ask.hardware_target || ask.hardware_target.some((target) => isAtLeast(device.capability, target)))
  );
}

/** Model names are matched by whole words, so that "A10" does not match "A100". */
const wordsOf = (name: string) =>
  ` ${name
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, ' ')
    .trim()} `;

export const isAtLeast = (has: string | null, needs: string) =>
  has !== null && has.localeCompare(needs, 'en', { numeric: true }) >= 0;

/** The smallest devices that will do, or undefined if there are too few. */
export function pickDevices(ask: GpuAsk | null, free: readonly Device[]): Device[] | undefined {
  if (!ask) return [];
  const suitable = free
    .filter((device) => suits(device, ask))
    .sort((a, b) => a.milligpus - b.milligpus || (a.memory ?? Number.MAX_VALUE) - (b.memory ?? Number.MAX_VALUE));
  const picked: Device[] = [];
  for (const device of suitable) {
    if (picked.length === ask.device_count) break;
    if (ask.devices || !picked.some((other) => shareInstance(device, other))) picked.push(device);
  }
  return picked.length === ask.device_count && milligpusOf(picked) <= (ask.most ?? Number.POSITIVE_INFINITY)
    ? picked
    : undefined;
}

/** Whether two slices are in one GPU instance. Where the runner does not say, their profiles show whether they may be. */
export function shareInstance(a: Device, b: Device): boolean {
  if (!a.profile || !b.profile || a.card !== b.card) return false;
  if (a.instance !== undefined && b.instance !== undefined) return a.instance === b.instance;
  const [first, second] = [a.profile, b.profile].map((profile) => /^\dc\.(.*)/.exec(profile)?.[1]);
  return first !== undefined && first === second;
}

export const milligpusOf = (devices: readonly Device[]) => devices.reduce((sum, { milligpus }) => sum + milligpus, 0);

export function describeAsk(ask: GpuAsk): string {
  const criteria = [
    ask.model,
    ask.profile,
    ask.vram && `${formatSize(ask.vram)} or more`,
    ask.devices?.join(', '),
    ask.only && `${ask.only} only, by policy`,
    ask.driver_version && `CUDA ${ask.driver_version}`,
    ask.hardware_target && `capability ${ask.hardware_target.join(' or ')}`,
  ].filter(Boolean);
  return plural(ask.device_count, 'GPU') + (criteria.length > 0 ? ` (${criteria.join('; ')})` : '');
}

/** The devices that UUIDs, indexes or "all" stand for. A card in MIG mode stands for all its slices. */
export function devicesNamed(names: readonly string[], devices: readonly Device[]): Device[] {
  return devices.filter(({ uuid, label, card }) =>
    names.some(
      (name) =>
        ['all', label, label.split(':')[0]].includes(name) ||
        (/^(GPU|MIG)-./.test(name) && (uuid.startsWith(name) || card.startsWith(name))),
    ),
  );
}
