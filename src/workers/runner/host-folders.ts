import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Bind } from '../../host/files/layout.js';
import { commonFolderOf } from '../../model/runners/host-roots.js';
import type { Settings } from '../../model/site/settings.js';

/** These folders are never created: a missing one means that the storage is not mounted. */
export function requireHostFolders({ shared_dir, local_temp_dir, additional_mounts, host_roots }: Settings): void {
  const missing = [
    shared_dir,
    local_temp_dir,
    ...additional_mounts.map(({ source }) => source),
    ...host_roots.map(({ path }) => commonFolderOf(path)),
  ].find((folder) => folder && !existsSync(folder));
  if (missing) throw new Error(`the host folder ${missing} does not exist`);
}

/** The folders that the runner's settings offer to jobs, by name. Each has a default path in a container. */
export async function hostFoldersOf(settings: Settings): Promise<Record<string, Bind>> {
  requireHostFolders(settings);
  const { shared_dir, local_temp_dir, additional_mounts } = settings;
  const folders: Record<string, Bind> = {};
  if (shared_dir) {
    folders.shared = { source: join(shared_dir, 'shared_data'), target: '/shared', readOnly: false };
    folders.logs = { source: join(shared_dir, 'logs'), target: '/berth-logs', readOnly: false };
    for (const { source } of Object.values(folders)) await mkdir(source, { recursive: true });
  }
  if (local_temp_dir) folders.local_temp = { source: local_temp_dir, target: '/local_temp', readOnly: false };
  for (const mount of additional_mounts) {
    if (basename(mount.target) in folders)
      throw new Error(`additional_mounts: two host folders are named ${basename(mount.target)}`);
    folders[basename(mount.target)] = mount;
  }
  return folders;
}
