import { z } from 'zod';
import { HASH_PATTERN, UUID_PATTERN } from './ids.js';
import { climbs, enclosingTarget, normalPath, parentOf } from './paths.js';
import { invalid } from './refusal.js';
import { fieldName, shown, size, text } from './validation.js';

export const STREAM_TARGETS = ['stdin', 'stdout', 'stderr'] as const;

const innerPath = text
  .max(4096)
  .refine((path) => !climbs(path), 'must not contain ".."')
  .transform(normalPath);

export const containerPath = text
  .refine((path) => path.startsWith('/'), 'must be an absolute path in the container')
  .pipe(innerPath);

export const portableDataHash = z
  .string()
  .regex(HASH_PATTERN, 'expected a portable data hash: 32 hex digits, "+" and a size');
export const uuid = z.string().regex(UUID_PATTERN, 'expected a uuid');

const everyMount = { exclude_from_output: z.boolean().optional() };

const collectionMount = z.strictObject({
  kind: z.literal('collection'),
  uuid: uuid.optional(),
  portable_data_hash: portableDataHash.optional(),
  path: innerPath.optional(),
  writable: z.boolean().optional(),
  ...everyMount,
});

const tmpMount = z.strictObject({
  kind: z.literal('tmp'),
  capacity: size.optional(),
  ...everyMount,
});

const jsonMount = z.strictObject({
  kind: z.literal('json'),
  content: z.unknown().refine((content) => content !== undefined, 'is required'),
  ...everyMount,
});
const textMount = z.strictObject({ kind: z.literal('text'), content: z.string(), ...everyMount });
const fileMount = z.strictObject({ kind: z.literal('file'), path: containerPath, ...everyMount });

const MOUNT_KINDS = [collectionMount, tmpMount, jsonMount, textMount, fileMount] as const;

const mountSchema = z.discriminatedUnion('kind', MOUNT_KINDS, {
  error: `expected a mount whose kind is one of ${MOUNT_KINDS.map(({ shape }) => shape.kind.value).join(', ')}`,
});

export type Mount = z.output<typeof mountSchema>;
export type CollectionMount = z.output<typeof collectionMount>;
export type Mounts = Record<string, Mount>;

const isStream = (target: string) => STREAM_TARGETS.some((stream) => stream === target);

const mountTarget = text
  .max(4096)
  .refine((target) => isStream(target) || target.startsWith('/'), 'must be an absolute path, stdin, stdout or stderr')
  .refine((target) => !climbs(target), 'must not contain ".."')
  .refine((target) => normalPath(target) !== '/', 'cannot replace the root of the image')
  .refine((target) => !/^\/(proc|sys)(\/|$)/.test(normalPath(target)) || isStream(target), 'is kept by the kernel');

export const mountsSchema = z.record(mountTarget, mountSchema).transform((mounts, context) => {
  const normal: Mounts = {};
  for (const [target, mount] of Object.entries(mounts)) {
    const key = isStream(target) ? target : normalPath(target);
    if (key in normal) context.addIssue({ code: 'custom', path: [target], message: `${key} is mounted twice` });
    normal[key] = mount;
  }
  return normal;
});

export function isWritable(mount: Mount): boolean {
  if (mount.kind === 'collection') return mount.writable ?? !(mount.uuid || mount.portable_data_hash);
  return mount.kind === 'tmp';
}

/** The bytes of a `json` or `text` mount. */
export function literalContent(mount: Extract<Mount, { kind: 'json' | 'text' }>): string {
  return mount.kind === 'text' ? mount.content : JSON.stringify(mount.content);
}

export const mountField = (target: string) => fieldName(['mounts', target]);

/** The rules that hold between mounts, and between them and the output path. */
export function checkMounts(mounts: Mounts, outputPath: string | null): void {
  const byTarget = new Map(Object.entries(mounts));
  const enclosing = (path: string) => byTarget.get(enclosingTarget(path, byTarget) ?? '');
  for (const [target, mount] of byTarget) {
    const fault = mountFault(target, mount, enclosing);
    if (fault) throw invalid(`${mountField(target)}: ${fault}`);
  }
  if (outputPath !== null && !enclosing(outputPath)) {
    throw invalid(`output_path: ${shown(outputPath)} must be a mount or lie inside one; mount {"kind": "tmp"} there`);
  }
}

function mountFault(target: string, mount: Mount, enclosing: (path: string) => Mount | undefined): string | undefined {
  if (target === 'stdout' || target === 'stderr') {
    if (mount.kind !== 'file') return 'must be of kind "file"';
    const folder = enclosing(mount.path);
    const isInside = folder && isWritable(folder) && folder === enclosing(parentOf(mount.path));
    return isInside ? undefined : `path ${shown(mount.path)} must lie inside a writable mount`;
  }
  if (mount.kind === 'file') {
    const source = enclosing(mount.path);
    if (!source || source.kind === 'file') return `path ${shown(mount.path)} must lie in a mount of another kind`;
  }
  if (target === 'stdin') {
    const isFile = mount.kind === 'collection' ? (mount.path ?? '/') !== '/' : mount.kind !== 'tmp';
    return isFile ? undefined : 'must be a file: json, text, file, or a collection with a path';
  }
  const above = enclosing(parentOf(target));
  if (above?.kind === 'json' || above?.kind === 'text') return `lies inside a ${above.kind} mount, which is a file`;
  return undefined;
}
