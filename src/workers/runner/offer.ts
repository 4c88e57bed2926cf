import { readdir } from 'node:fs/promises';
import { availableParallelism, totalmem } from 'node:os';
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
    FEATURES.accounts,
    ...settings.host_roots.map(FEATURES.root),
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
