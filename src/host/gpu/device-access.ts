import { join } from 'node:path';
import type { Device } from '../../model/gpus/devices.js';
import { messageOf } from '../../model/refusal.js';
import { UNLIMITED } from '../../model/requests/docker-options.js';
import type { Assignment } from '../../model/runners/assignment.js';
import type { DockerEngine } from '../docker/engine.js';
import { deviceNodesOf } from './device-nodes.js';
import { runProbe } from './probe.js';

/** The fields of the Engine API's `HostConfig` that give a container devices. */
export interface DeviceConfig {
  DeviceRequests?: { Driver?: string; DeviceIDs: string[]; Capabilities?: string[][] }[];
  Devices?: { PathOnHost: string; PathInContainer: string; CgroupPermissions: string }[];
}

export interface JobDevices {
  config: DeviceConfig;
  /** Limits that the devices call for, and that the job has not set itself. */
  ulimits: { Name: string; Soft: number; Hard: number }[];
}

export const usesCdi = ({ DeviceRequests }: DeviceConfig) => DeviceRequests?.[0]?.Driver === 'cdi';

const memlock = (bytes: number) => ({ Name: 'memlock', Soft: bytes, Hard: bytes });
const mapping = (path: string, root = '/') => ({
  PathOnHost: join(root, path),
  PathInContainer: path,
  CgroupPermissions: 'rw',
});

/** Decides how Docker gives a container its GPUs, its InfiniBand devices and the locked memory that they need. */
export class DeviceAccess {
  #canLockMemory: boolean | undefined;

  constructor(
    private readonly engine: DockerEngine,
    private readonly infiniband: readonly string[] = [],
    /** Where the driver's `/dev` and `/proc` are. */
    private readonly root = '/',
  ) {}

  async forJob({ container, node }: Assignment, gpus: readonly Device[]): Promise<JobDevices> {
    const adapters = node ? this.infiniband.map((path) => mapping(path)) : [];
    if (gpus.length + adapters.length === 0) return { config: {}, ulimits: [] };
    const config = gpus.length > 0 ? await this.forGpus(gpus) : {};
    const { ram, ulimits } = container.runtime_constraints;
    // RDMA counts a page again each time that it is registered, so the job's memory would be too low a limit there.
    const limit = memlock(adapters.length > 0 ? UNLIMITED : ram);
    return {
      config: { ...config, Devices: [...(config.Devices ?? []), ...adapters] },
      ulimits: !ulimits?.memlock && (await this.canLockMemory()) ? [limit] : [],
    };
  }

  /**
   * NVIDIA's hook opens the devices without telling Docker, so systemd closes them again at its next `daemon-reload`.
   * Devices that come from a CDI spec, or are listed as nodes too, stay open. A spec is used only if it names the
   * UUIDs, since its indexes may be out of date.
   */
  async forGpus(gpus: readonly Device[]): Promise<DeviceConfig> {
    const uuids = gpus.map(({ uuid }) => uuid);
    const names = uuids.map((uuid) => `nvidia.com/gpu=${uuid}`);
    const info = await this.engine.json<{ DiscoveredDevices?: { Source: string; ID: string }[] | null }>(
      'GET',
      '/info',
    );
    if (names.every((name) => info.DiscoveredDevices?.some(({ Source, ID }) => Source === 'cdi' && ID === name)))
      return { DeviceRequests: [{ Driver: 'cdi', DeviceIDs: names }] };
    return {
      DeviceRequests: [{ DeviceIDs: uuids, Capabilities: [['gpu']] }],
      Devices: (await deviceNodesOf(gpus, this.root)).map((path) => mapping(path, this.root)),
    };
  }

  /** A daemon that is rootless, or itself in a container, may not raise the limit, and would then start no GPU job. */
  async canLockMemory(): Promise<boolean> {
    this.#canLockMemory ??= await runProbe(this.engine, {
      script: ':',
      hostConfig: { Ulimits: [memlock(UNLIMITED)] },
    }).then(
      () => true,
      // Any other error says nothing about the limit, so the next job asks again.
      (error) => (/rlimit/i.test(messageOf(error)) ? false : undefined),
    );
    return this.#canLockMemory ?? false;
  }
}
