import { z } from 'zod';
import { attributesHash } from '../collections/attributes-schema.js';
import { HASH_PATTERN, UUID_PATTERN } from '../ids.js';
import { climbs, normalPath } from '../paths.js';
import { fieldName, plainName, size, text } from '../validation.js';

export const STREAM_TARGETS = ['stdin', 'stdout', 'stderr'] as const;

const innerPath = text
  .max(4096)
  .refine((path) => !climbs(path), 'must not contain ".."')
  .transform(normalPath);

export const containerPath = text
  .refine((path) => path.startsWith('/'), 'must be an absolute path in the container')
  .pipe(innerPath);

export const hostPath = text
  .refine((path) => path.startsWith('/'), 'must be an absolute path on the runner')
  .pipe(innerPath);

export const portableDataHash = z
  .string()
  .regex(HASH_PATTERN, 'expected a portable data hash: 32 hex digits, "+" and a size');
export const uuid = z.string().regex(UUID_PATTERN, 'expected a uuid');

const everyMount = { exclude_from_output: z.boolean().optional() };

/** Stages only the executable files as executable. Without it all files are, so their modes are not in the reuse key. */
const exactModes = { exact_modes: z.boolean().optional() };

const collectionMount = z.strictObject({
  kind: z.literal('collection'),
  uuid: uuid.optional(),
  portable_data_hash: portableDataHash.optional(),
  /** Pins the links and modes; null for none. Without it they are those of the collection that the mount names. */
  attributes_hash: attributesHash.nullable().optional(),
  ...exactModes,
  path: innerPath.optional(),
  writable: z.boolean().optional(),
  ...everyMount,
});

const tmpMount = z.strictObject({
  kind: z.literal('tmp'),
  capacity: size.optional(),
  device_type: z.enum(['ram', 'ssd', 'disk', 'network']).optional(),
  ...everyMount,
});

const jsonMount = z.strictObject({
  kind: z.literal('json'),
  content: z.unknown().refine((content) => content !== undefined, 'is required'),
  ...everyMount,
});
const textMount = z.strictObject({ kind: z.literal('text'), content: z.string(), ...everyMount });
const fileMount = z.strictObject({ kind: z.literal('file'), path: containerPath, ...everyMount });

const keepMount = z.strictObject({ kind: z.literal('keep'), ...everyMount });

/** A folder that the runner's settings offer under a name, or a path under one of its `host_roots`. */
const hostMount = z
  .strictObject({
    kind: z.literal('host'),
    name: plainName.optional(),
    path: hostPath.optional(),
    writable: z.boolean().optional(),
    /** The job does without a path that its runner lacks. */
    optional: z.boolean().optional(),
    ...everyMount,
  })
  .refine(({ name, path }) => !name !== !path, 'needs exactly one of name and path')
  .refine(({ name, optional }) => !(name && optional), 'only a path can be optional');

/** Slurm's commands, with the runner's own Node, so that they work in any image that has a shell. */
const toolsMount = z.strictObject({ kind: z.literal('tools'), ...everyMount });

/** Another request's output, which need not exist yet. */
const outputMount = z.strictObject({
  kind: z.literal('output'),
  request: text.min(1).max(255),
  ...exactModes,
  path: innerPath.optional(),
  writable: z.boolean().optional(),
  ...everyMount,
});

const revision = text
  .trim()
  .min(1)
  .max(1024)
  .refine((value) => !/(^|\s)-/.test(value), 'must not start with "-"');

const gitMount = z
  .strictObject({
    kind: z.literal('git_tree'),
    git_url: text.min(1).max(2048).optional(),
    repository_name: text.min(1).max(255).optional(),
    uuid: uuid.optional(),
    commit: revision.optional(),
    revisions: revision.optional(),
    path: innerPath.refine((path) => !path.includes('\n'), 'must not contain a line break').optional(),
    ...everyMount,
  })
  .refine(
    (mount) => [mount.git_url, mount.repository_name, mount.uuid].filter(Boolean).length === 1,
    'needs exactly one of git_url, repository_name and uuid',
  )
  .refine((mount) => !mount.commit !== !mount.revisions, 'needs exactly one of commit and revisions');

const MOUNT_KINDS = [
  collectionMount,
  tmpMount,
  jsonMount,
  textMount,
  fileMount,
  gitMount,
  keepMount,
  outputMount,
  hostMount,
  toolsMount,
] as const;

/** Go clients send every kind's fields with each mount, empty where they do not apply. */
function withoutEmptyForeignFields(mount: unknown): unknown {
  if (typeof mount !== 'object' || mount === null || !('kind' in mount)) return mount;
  const own = MOUNT_KINDS.find(({ shape }) => shape.kind.value === mount.kind)?.shape ?? {};
  const isField = (key: string) => MOUNT_KINDS.some(({ shape }) => key in shape);
  const isUnset = (key: string, value: unknown) =>
    key in own ? value === '' && key !== 'content' : isField(key) && !value;
  return Object.fromEntries(Object.entries(mount).filter(([key, value]) => !isUnset(key, value)));
}

const mountSchema = z.discriminatedUnion('kind', MOUNT_KINDS, {
  error: `expected a mount whose kind is one of ${MOUNT_KINDS.map(({ shape }) => shape.kind.value).join(', ')}`,
});

const secretSchema = z.discriminatedUnion('kind', [jsonMount, textMount], {
  error: 'expected a mount of kind json or text',
});

/** A mount as a request has it. */
export type Mount = z.output<typeof mountSchema>;
export type CollectionMount = z.output<typeof collectionMount>;
export type GitMount = z.output<typeof gitMount>;
/** As a container has it, with the `version` of the data set that it lies in. */
export type HostMount = z.output<typeof hostMount> & { version?: string };
export type Mounts = Record<string, Mount>;
export type SecretMounts = Record<string, z.output<typeof secretSchema>>;

export type GitObject = { tree: string; blob?: undefined } | { blob: string; tree?: undefined };
export type GitObjectMount = { kind: 'git_tree'; exclude_from_output?: boolean } & GitObject;

/** A mount as a container has it: every name has become content. */
export type ResolvedMount = Exclude<Mount, { kind: 'git_tree' | 'output' | 'host' }> | GitObjectMount | HostMount;
export type ResolvedMounts = Record<string, ResolvedMount>;

const MAX_MOUNTS = 100_000;

const isStream = (target: string) => STREAM_TARGETS.some((stream) => stream === target);

const mountTarget = text
  .max(4096)
  .refine((target) => isStream(target) || target.startsWith('/'), 'must be an absolute path, stdin, stdout or stderr')
  .refine((target) => !climbs(target), 'must not contain ".."')
  .refine((target) => normalPath(target) !== '/', 'cannot replace the root of the image')
  .refine((target) => !/^\/(proc|sys)(\/|$)/.test(normalPath(target)), 'is kept by the kernel');

function byTarget<Schema extends z.ZodType>(schema: Schema) {
  const one = z.preprocess(withoutEmptyForeignFields, schema) as unknown as z.ZodType<
    z.output<Schema>,
    z.input<Schema>
  >;
  return z.record(mountTarget, one).transform((mounts, context) => {
    if (Object.keys(mounts).length > MAX_MOUNTS)
      context.addIssue({ code: 'custom', message: `has more than the limit of ${MAX_MOUNTS.toLocaleString('en')}` });
    const normal: Record<string, z.output<Schema>> = {};
    for (const [target, mount] of Object.entries(mounts)) {
      const key = isStream(target) ? target : normalPath(target);
      if (key in normal) context.addIssue({ code: 'custom', path: [target], message: `${key} is mounted twice` });
      normal[key] = mount;
    }
    return normal;
  });
}

export const mountsSchema = byTarget(mountSchema);
export const secretMountsSchema = byTarget(secretSchema);

export function isWritable(mount: Mount | ResolvedMount): boolean {
  if (mount.kind === 'host') return mount.writable ?? true;
  if (mount.kind === 'output') return mount.writable ?? false;
  if (mount.kind === 'collection') return mount.writable ?? !(mount.uuid || mount.portable_data_hash);
  return mount.kind === 'tmp';
}

export function usesHostFolders(mounts: Mounts | ResolvedMounts, usualFolders: boolean): boolean {
  return usualFolders || Object.values<Mount | ResolvedMount>(mounts).some(({ kind }) => kind === 'host');
}

/** The bytes of a `json` or `text` mount. */
export function literalContent(mount: Extract<Mount, { kind: 'json' | 'text' }>): string {
  return mount.kind === 'text' ? mount.content : JSON.stringify(mount.content);
}

export const mountField = (target: string) => fieldName(['mounts', target]);
