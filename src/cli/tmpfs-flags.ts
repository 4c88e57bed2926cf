import { normalPath } from '../model/paths.js';
import { invalid, shown } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';
import { parseSize } from '../model/units.js';

export interface TmpfsFlags {
  mount?: string[];
  tmpfs?: string[];
}

interface Tmpfs {
  flag: string;
  path: string;
  options: string[];
}

/** What every tmpfs of Berth's has already. */
const DEFAULT_OPTIONS = ['', 'rw', 'exec', 'nosuid', 'nodev', 'mode=1777'];

/** Adds each tmpfs to `mounts`. Returns their options other than the size, by path, if there are any. */
export function addTmpfs(flags: TmpfsFlags, mounts: Record<string, Mount>): Record<string, string[]> | undefined {
  const others: Record<string, string[]> = {};
  for (const { flag, path, options } of [
    ...(flags.mount ?? []).map(fromMount),
    ...(flags.tmpfs ?? []).map(fromTmpfs),
  ]) {
    if (!path.startsWith('/')) throw invalid(`${flag}: expected an absolute path to mount at, got ${shown(path)}`);
    const target = normalPath(path);
    const taken = mounts[target];
    // The plain `tmp` mount that --out makes may be in memory instead.
    if (taken && (taken.kind !== 'tmp' || taken.device_type)) throw invalid(`${flag}: ${target} is mounted twice`);
    const size = options.findLast((option) => option.startsWith('size='))?.slice('size='.length);
    const capacity = size === undefined ? 0 : parseSize(size);
    if (capacity === undefined) throw invalid(`${flag}: expected a size such as 512m, got ${shown(size)}`);
    mounts[target] = { kind: 'tmp', device_type: 'ram', ...(capacity > 0 && { capacity }) };
    const rest = options.filter((option) => !option.startsWith('size=') && !DEFAULT_OPTIONS.includes(option));
    if (rest.length > 0) others[target] = rest;
  }
  return Object.keys(others).length > 0 ? others : undefined;
}

function fromTmpfs(spec: string): Tmpfs {
  const [path = '', ...options] = spec.split(':');
  return { flag: '--tmpfs', path, options: options.join(':').split(',') };
}

function fromMount(spec: string): Tmpfs {
  // As in Docker, a field that holds a comma is put in double quotes.
  const fields = (spec.match(/"[^"]*"|[^,]+/g) ?? []).map((field) => {
    const [key = '', ...value] = field.replace(/^"(.*)"$/s, '$1').split('=');
    return { key: key.trim().toLowerCase(), value: value.join('=') };
  });
  const type = fields.findLast(({ key }) => key === 'type')?.value.toLowerCase() ?? 'volume';
  if (type !== 'tmpfs')
    throw invalid(
      `--mount: there is no type ${shown(type)}; use --in SRC:/path to read, --out DEST:/path to write, or type=tmpfs`,
    );
  const tmpfs: Tmpfs = { flag: '--mount', path: '', options: [] };
  for (const { key, value } of fields) {
    if (['target', 'dst', 'destination'].includes(key)) tmpfs.path = value;
    else if (key === 'tmpfs-size' || key === 'tmpfs-mode') tmpfs.options.push(`${key.replace('tmpfs-', '')}=${value}`);
    else if (key === 'ro' || key === 'readonly') tmpfs.options.push(/^(0|false)$/i.test(value) ? 'rw' : 'ro');
    else if (key !== 'type')
      throw invalid(`--mount: expected target, tmpfs-size, tmpfs-mode or readonly for a tmpfs, got ${shown(key)}`);
  }
  return tmpfs;
}
