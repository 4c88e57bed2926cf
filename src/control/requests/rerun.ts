import { invalid } from '../../model/refusal.js';
import type { GitChoices } from '../../model/requests/git.js';
import type { Mounts } from '../../model/requests/mounts.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { loadContainer } from '../containers/rows.js';
import type { Actor } from '../users/users.js';
import { admitRequest } from './admit.js';

/**
 * Submits a request for a new container identical to this request's, even if its image tag or git refs have since
 * moved.
 */
export async function rerunRequest(
  tx: Writer,
  actor: Actor,
  row: RequestRow,
  idempotencyKey: string | undefined,
): Promise<RequestRow> {
  if (!row.container_uuid) throw invalid(`request ${row.uuid} has no container to run again`);
  const container = await loadContainer(tx, row.container_uuid);
  if (container.secrets_digest)
    throw invalid('it had secret_mounts, which Berth does not keep; submit it again with use_existing false');

  const git: Record<string, GitChoices> = {};
  const mounts: Mounts = {};
  for (const [target, mount] of Object.entries(container.mounts)) {
    if (mount.kind === 'git_tree') {
      git[target] = {
        url: String(container.git_urls[target]),
        objects: [mount.tree ? { tree: mount.tree } : { blob: String(mount.blob) }],
      };
    }
    mounts[target] = mount.kind === 'git_tree' ? (row.mounts[target] as Mounts[string]) : mount;
  }
  const { container_image, entrypoint, command, cwd, environment, output_path, output_glob, runtime_constraints } =
    container;
  const input = {
    ...{
      container_image,
      entrypoint,
      command,
      cwd,
      environment,
      mounts,
      output_path,
      output_glob,
      runtime_constraints,
    },
    state: 'Committed' as const,
    use_existing: false,
    scheduling_parameters: row.scheduling_parameters,
    properties: { rerun_of: container.uuid },
  };
  return admitRequest(tx, actor, input, { idempotencyKey, image: row.resolved_image ?? container.resolved_image, git });
}
