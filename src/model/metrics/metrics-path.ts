import { enclosingTarget } from '../paths.js';
import { invalid, shown } from '../refusal.js';
import { isWritable, type Mounts } from '../requests/mounts.js';

/** The runner can read a running job's own mounts, but neither its image nor a host folder. */
export function checkMetricsPath(mounts: Mounts, path: string | null): void {
  if (!path) return;
  const target = enclosingTarget(path, new Set(Object.keys(mounts)));
  const holder = mounts[target ?? ''];
  if (holder?.kind === 'host')
    throw invalid('metrics_path: cannot lie in a host folder; print the lines to stdout, or write them under --out');
  if (!holder || !isWritable(holder))
    throw invalid(
      `metrics_path: ${shown(path)} has to lie in a writable mount, such as that of --out, --checkpoint or --project`,
    );
  if (target === path && holder.kind === 'tmp')
    throw invalid(`metrics_path: ${shown(path)} is a folder; name a file in it`);
}
