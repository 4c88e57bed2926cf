import { cpus } from 'node:os';
import { hasNetwork } from '../../model/requests/constraints.js';
import { workingDirectory } from '../../model/requests/reuse.js';
import type { Assignment, RunnerIdentity } from '../../model/runners/assignment.js';
import type { Bind } from '../files/layout.js';
import { NETWORK } from './network.js';
import { OVERLAY } from './overlay-network.js';

/** Counted once, since `cpus()` reads a file for each core. */
const CORES = cpus().length;

export const hostnameOf = (uuid: string) => uuid.slice(-15);

/** What the runner has made ready for a job. */
export interface Setup {
  imageId: string;
  binds: readonly Bind[];
  tmpfs: readonly { target: string; capacity: number }[];
  /** Berth's own environment variables, which override the job's. */
  variables: Record<string, string>;
  numaNode: { id: number; cpus: string } | undefined;
  privileged: boolean;
}

/** The Engine API's form of a job. */
export function containerConfig(job: Assignment, setup: Setup, runner: RunnerIdentity): object {
  const { container, image } = job;
  const { vcpus, ram, pids, shm_size } = container.runtime_constraints;
  const networked = hasNetwork(container.runtime_constraints);
  const address = container.ip_address;
  const gpus = container.gpu_uuids;
  const isWorkspace = container.workspace_uuid !== null;
  const hasStdin = 'stdin' in container.mounts;
  return {
    Image: setup.imageId,
    // An empty list would bring the image's own entrypoint back.
    Entrypoint: container.entrypoint.length > 0 ? container.entrypoint : [''],
    Cmd: container.command,
    WorkingDir: workingDirectory(container.cwd, image.workdir),
    // Where NVIDIA's runtime is the default, an image that sets NVIDIA_VISIBLE_DEVICES itself could get every GPU.
    Env: Object.entries({
      ...container.environment,
      ...setup.variables,
      NVIDIA_VISIBLE_DEVICES: gpus.join(',') || 'void',
    }).map(([name, value]) => `${name}=${value}`),
    Hostname: hostnameOf(container.uuid),
    Labels: {
      'berth.managed': 'true',
      'berth.container': container.uuid,
      'berth.runner': runner.uuid,
      'berth.user': job.username,
      'berth.workspace': container.workspace_uuid ?? '',
    },
    AttachStdin: hasStdin,
    // An open stdin keeps a workspace's shell from exiting.
    OpenStdin: hasStdin || isWorkspace,
    StdinOnce: hasStdin,
    AttachStdout: true,
    AttachStderr: true,
    Healthcheck: { Test: ['NONE'] },
    // Unlike the "none" network, this skips Docker's network set-up, which is a third of a short job's time.
    NetworkDisabled: !networked,
    ...(address && { NetworkingConfig: { EndpointsConfig: { [OVERLAY]: { IPAMConfig: { IPv4Address: address } } } } }),
    HostConfig: {
      NetworkMode: address ? OVERLAY : networked ? NETWORK : 'none',
      // Some libraries tell their peers a hostname, and not an address.
      ExtraHosts: job.node?.peers.map((peer) => `${hostnameOf(peer.uuid)}:${peer.address}`),
      Tmpfs: Object.fromEntries(
        setup.tmpfs.map(({ target, capacity }) => [target, `rw,exec,mode=1777,size=${capacity || ram}`]),
      ),
      Mounts: setup.binds.map(({ source, target, readOnly }) => ({
        Type: 'bind',
        Source: source,
        Target: target,
        ReadOnly: readOnly,
      })),
      // A runner may be set to offer more cores than it has, but Docker refuses such a limit.
      NanoCpus: Math.round(Math.min(vcpus, CORES) * 1e9),
      CgroupParent: job.slice,
      ...(gpus.length > 0 && { DeviceRequests: [{ DeviceIDs: gpus, Capabilities: [['gpu']] }] }),
      Init: isWorkspace || undefined,
      Memory: ram,
      MemorySwap: ram,
      PidsLimit: pids,
      ShmSize: shm_size,
      // A cpuset pins the job with nothing needed in its image.
      ...(setup.numaNode && { CpusetCpus: setup.numaNode.cpus, CpusetMems: String(setup.numaNode.id) }),
      ...(setup.privileged ? { Privileged: true } : { CapAdd: ['SYS_NICE'] }),
      // The log shim reads the attached streams. A log driver would only make a second, slow copy.
      LogConfig: { Type: 'none' },
    },
  };
}
