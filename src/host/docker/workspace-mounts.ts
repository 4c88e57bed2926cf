import { createHash } from 'node:crypto';
import { normalPath } from '../../model/paths.js';
import { keptImageOf } from '../../model/requests/workspace.js';

export const WORKSPACE_LABEL = 'berth.workspace';
export const PATH_LABEL = 'berth.path';

/**
 * The mounts that give a workspace a named volume for each of its image's `VOLUME`s, where Docker would make an
 * anonymous one that goes with the container. A path that has another mount gets none, as in Docker.
 */
export function workspaceMounts(workspace: string, paths: readonly string[], mounted: readonly { target: string }[]) {
  return [...new Set(paths.filter((path) => path.startsWith('/')).map(normalPath))]
    .filter((path) => !mounted.some(({ target }) => target === path))
    .map((path) => workspaceMount(workspace, path));
}

/** The named volume that keeps a workspace's files at this path. */
export const workspaceMount = (workspace: string, path: string) => ({
  Type: 'volume',
  Source: `${keptImageOf(workspace)}-${createHash('sha256').update(path).digest('hex').slice(0, 12)}`,
  Target: path,
  VolumeOptions: { Labels: { [WORKSPACE_LABEL]: workspace, [PATH_LABEL]: path } },
});
