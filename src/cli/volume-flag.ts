import { normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';

/** Docker's other options are about SELinux's labels and macOS's caches, which are not a job's to change. */
const SPEC =
  /^(.+?):(\/.*?)(?::(ro|rw)(?:,(?:z|Z|cached|delegated|consistent))*|:(?:z|Z|cached|delegated|consistent))?$/s;

/** Adds the mounts of `-v`. The source is a path on the runner, or the name of one of its host folders. */
export function addVolumes(specs: readonly string[], mounts: Record<string, Mount>): void {
  for (const spec of specs) {
    const [, source, target, mode] = SPEC.exec(spec) ?? [];
    if (!source || !target || /:(?!\/)/.test(target))
      throw invalid(`-v: expected /on/the/runner:/in/the/job, and :ro to read only, got "${spec}"`);
    if (!/^(\/|\w[\w.-]*$)/.test(source))
      throw invalid(`-v: takes an absolute path on the runner; to send a copy of a local folder, use --in ${spec}`);
    const path = normalPath(target);
    if (mounts[path]) throw invalid(`-v: ${path} is mounted twice`);
    const from = source.startsWith('/') ? { path: source } : { name: source };
    mounts[path] = { kind: 'host', ...from, ...(mode && { writable: mode === 'rw' }) };
  }
}
