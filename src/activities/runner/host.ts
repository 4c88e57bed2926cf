import { existsSync } from 'node:fs';
import type { RunnerApi } from '../../client/runner/api.js';
import type { FreezableContainers } from '../../host/checkpoints/freezing.js';
import type { DockerEngine } from '../../host/docker/engine.js';
import type { Images } from '../../host/docker/images.js';
import type { ContainerInventory } from '../../host/docker/inventory.js';
import type { LogShim } from '../../host/docker/log-shim.js';
import type { Networks } from '../../host/docker/network.js';
import { reclaim } from '../../host/docker/reclaim.js';
import type { CollectionCache } from '../../host/files/cache.js';
import { type Bind, Layout } from '../../host/files/layout.js';
import { Scratch } from '../../host/files/scratch.js';
import type { Tools } from '../../host/files/tools.js';
import type { DeviceAccess } from '../../host/gpu/device-access.js';
import type { Gpus } from '../../host/gpu/gpus.js';
import type { Spoke } from '../../host/network/spoke.js';
import type { Tunnels } from '../../host/tunnel/tunnels.js';
import { hasCode } from '../../model/refusal.js';
import type { Lease } from '../../model/replay-contract.js';
import type { Assignment, RunnerIdentity, RunnerReport } from '../../model/runners/assignment.js';
import type { HostRoot } from '../../model/runners/host-roots.js';
import type { DiskWatch } from './disk-watch.js';
import type { ContainerMutex } from './step.js';

/** What a runner's activities work with. */
export interface RunnerHost {
  identity: RunnerIdentity;
  api: RunnerApi;
  engine: DockerEngine;
  images: Images;
  logShim: LogShim;
  containers: FreezableContainers;
  /** One saving of a container's checkpoint at a time. Savings run beside the container's other steps. */
  savings: ContainerMutex;
  networks: Networks;
  spoke: Spoke;
  tunnels: Tunnels;
  gpus: Gpus;
  deviceAccess: DeviceAccess;
  inventory: ContainerInventory;
  cache: CollectionCache;
  jobsFolder: string;
  offer: Omit<RunnerReport, 'scratch_total' | 'scratch_free' | 'problem' | 'gpus' | 'gpu_problem'>;
  /** The host folders that jobs may ask for, by name. */
  folders: Record<string, Bind>;
  roots: readonly HostRoot[];
  tools: Tools;
  privileged: boolean;
  minFreeSpace: number;
  diskWatch: DiskWatch;
  /** By uuid, the jobs whose exit this process waits for, as they were when it began to. */
  running: Map<string, LeasedContainer>;
}

/** A container that is locked to this runner, with its local paths. */
export interface LeasedContainer extends Assignment {
  lease: Lease;
  scratch: Scratch;
  layout: Layout;
}

export async function fetchLeased(host: RunnerHost, lease: Lease, signal: AbortSignal): Promise<LeasedContainer> {
  const assignment = await host.api.assignment(lease, signal);
  const scratch = new Scratch(host.jobsFolder, lease.uuid);
  const layout = new Layout(
    {
      ...assignment.container,
      secret_mounts: assignment.secret_mounts,
      folders: host.folders,
      roots: host.roots,
      user: assignment.container.account ?? assignment.username,
      tools: host.tools.folder,
    },
    scratch,
    (mount) => host.cache.pathOf(mount),
  );
  return { ...assignment, lease, scratch, layout };
}

/** Runs work on a job's files. If the job's permissions deny the runner access, reclaims the files and retries. */
export async function withAccess<T>(host: RunnerHost, scratch: Scratch, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM')) throw error;
    for (const folder of scratch.roots) if (existsSync(folder)) await reclaim(host.engine, folder);
    return work();
  }
}
