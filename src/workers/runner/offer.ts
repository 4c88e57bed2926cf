import { existsSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { availableParallelism, totalmem } from 'node:os';
import { basename, join } from 'node:path';
import type { RunnerHost } from '../../activities/runner/host.js';
import { VERSION } from '../../client/version.js';
import { hasArvMount } from '../../host/files/keep-mount.js';
import type { Bind } from '../../host/files/layout.js';
import { isOnSsd } from '../../host/files/usage.js';
import { numaNodes } from '../../host/machine.js';
import { platformsRunBy } from '../../model/images/platform.js';
import { PROTOCOL } from '../../model/runners/assignment.js';
import { FEATURES } from '../../model/scheduling/needs.js';
import type { Settings } from '../../model/site/settings.js';

/** The folders that the runner's settings offer to jobs, by name. Each has a default path in a container. */
export async function hostFoldersOf({
  shared_dir,
  local_temp_dir,
  additional_mounts,
}: Settings): Promise<Record<string, Bind>> {
  // These folders are not created here: a missing one means that the storage is not mounted.
  for (const source of [shared_dir, local_temp_dir, ...additional_mounts.map(({ source }) => source)]) {
    if (source && !existsSync(source)) throw new Error(`the host folder ${source} does not exist`);
  }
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

/** The part of the runner's report that does not change while it runs. */
export async function offerOf(
  settings: Settings,
  scratchFolder: string,
  folders: Record<string, Bind>,
): Promise<RunnerHost['offer']> {
  const features = [
    FEATURES.checkpoints,
    FEATURES.dockerOptions,
    FEATURES.diskLimit,
    FEATURES.links,
    FEATURES.imageLookup,
    ...platformsRunBy(process.arch, await emulators()).map(FEATURES.platform),
    (settings.runner_ssd ?? (await isOnSsd(scratchFolder))) && FEATURES.ssd,
    (await hasArvMount()) && FEATURES.keep,
    ...Object.entries(folders).flatMap(([name, { readOnly }]) => [
      FEATURES.folder(name),
      !readOnly && FEATURES.writableFolder(name),
    ]),
  ];
  return {
    version: VERSION,
    protocol: PROTOCOL,
    vcpus: settings.runner_vcpus ?? availableParallelism(),
    ram: settings.runner_ram ?? totalmem(),
    numa_nodes: await numaNodes(),
    features: features.filter((feature) => feature !== false),
    partitions: settings.runner_partitions,
  };
}

/** On macOS, Docker's virtual machine has emulators that cannot be seen from outside. */
async function emulators(): Promise<string[]> {
  if (process.platform === 'darwin') return ['qemu-x86_64', 'qemu-aarch64'];
  return readdir('/proc/sys/fs/binfmt_misc').catch(() => []);
}
