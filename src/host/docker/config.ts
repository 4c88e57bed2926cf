import { cpus } from 'node:os';
import { hasNetwork } from '../../model/requests/constraints.js';
import { type Ulimits, UNLIMITED } from '../../model/requests/docker-options.js';
import { defaultVariables } from '../../model/requests/environment.js';
import { workingDirectory } from '../../model/requests/reuse.js';
import type { Assignment, RunnerIdentity } from '../../model/runners/assignment.js';
import type { Account } from '../account.js';
import type { Bind } from '../files/layout.js';
import type { JobDevices } from '../gpu/device-access.js';
import { bindsConfig } from './binds.js';
import type { PresentImage } from './images.js';
import { NETWORK } from './network.js';
import { OVERLAY } from './overlay-network.js';
import { workspaceMounts } from './workspace-mounts.js';

/** Counted once, since `cpus()` reads a file for each core. */
const CORES = cpus().length;

export const ACCOUNT_LABEL = 'berth.account';

export const hostnameOf = (uuid: string) => uuid.slice(-15);

/** What the runner has made ready for a job. */
export interface Setup {
  image: PresentImage;
  binds: readonly Bind[];
  /** Berth's own folders, under SELinux. A site's folders keep their labels, which other services may depend on. */
  relabelled: readonly string[];
  tmpfs: readonly { target: string; capacity: number }[];
  /** Berth's own environment variables, which override the job's. */
  variables: Record<string, string>;
  numaNode: { id: number; cpus: string } | undefined;
  privileged: boolean;
  /** Set if the job runs as a Unix account. */
  account?: Account | undefined;
  devices: JobDevices;
}

/** The Engine API's form of a job. */
export function containerConfig(job: Assignment, setup: Setup, runner: RunnerIdentity): object {
  const { container, image } = job;
  const { account } = setup;
  const { vcpus, ram, pids, shm_size, ulimits, tmpfs_options, terminal } = container.runtime_constraints;
  const networked = hasNetwork(container.runtime_constraints);
  const address = container.ip_address;
  const gpus = container.gpu_uuids;
  const isWorkspace = container.workspace_uuid !== null;
  const hasStdin = 'stdin' in container.mounts;
  // A runner may be set to offer more cores than it has, but Docker refuses such a limit.
  const cores = Math.min(vcpus, CORES);
  const defaults = defaultVariables(
    { cores, origin: job.origin, resumed: Boolean(container.resumed_from), checkpointPath: container.checkpoint_path },
    new Set(Object.keys({ ...setup.image.variables, ...container.environment })),
  );
  const { Binds, Mounts } = bindsConfig(setup.binds, setup.relabelled);
  const volumes = container.workspace_uuid
    ? workspaceMounts(container.workspace_uuid, setup.image.volumes, [...setup.binds, ...setup.tmpfs])
    : [];
  return {
    Image: setup.image.id,
    // An empty list would bring the image's own entrypoint back.
    Entrypoint: container.entrypoint.length > 0 ? container.entrypoint : [''],
    Cmd: container.command,
    WorkingDir: workingDirectory(container.cwd, image.workdir),
    // Where NVIDIA's runtime is the default, an image that sets NVIDIA_VISIBLE_DEVICES itself could get every GPU.
    Env: Object.entries({
      // A workspace's variables are committed with its files, and would be out of date at its next start.
      ...(!isWorkspace && defaults),
      ...container.environment,
      ...setup.variables,
      NVIDIA_VISIBLE_DEVICES: gpus.join(',') || 'void',
    }).map(([name, value]) => `${name}=${value}`),
    User: account ? `${account.uid}:${account.gid}` : container.runtime_constraints.user,
    Hostname: hostnameOf(container.uuid),
    Labels: {
      ...container.scheduling_parameters.labels,
      'berth.managed': 'true',
      'berth.container': container.uuid,
      'berth.runner': runner.uuid,
      'berth.user': job.username,
      [ACCOUNT_LABEL]: account?.login ?? '',
      'berth.workspace': container.workspace_uuid ?? '',
      // Not Docker's StopSignal, which a commit would keep in a workspace's image.
      'berth.stop_signal': container.scheduling_parameters.stop_signal ?? '',
    },
    AttachStdin: hasStdin,
    // An open stdin keeps a workspace's shell from exiting.
    OpenStdin: hasStdin || isWorkspace || terminal !== undefined,
    Tty: terminal !== undefined,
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
        setup.tmpfs.map(({ target, capacity }) => [
          target,
          // Of two options that contradict each other, Docker keeps the later.
          [`rw,exec,mode=1777,size=${capacity || ram}`, ...(tmpfs_options?.[target] ?? [])].join(),
        ]),
      ),
      Binds,
      Mounts: [...Mounts, ...volumes],
      NanoCpus: Math.round(cores * 1e9),
      CgroupParent: job.slice,
      ...setup.devices.config,
      Init: isWorkspace || container.scheduling_parameters.init,
      Memory: ram,
      MemorySwap: ram,
      PidsLimit: pids,
      ShmSize: shm_size,
      Ulimits: [...setup.devices.ulimits, ...dockerUlimits(ulimits ?? {}, ram)],
      ConsoleSize: terminal && [terminal.rows, terminal.columns],
      // A cpuset pins the job with nothing needed in its image.
      ...(setup.numaNode && { CpusetCpus: setup.numaNode.cpus, CpusetMems: String(setup.numaNode.id) }),
      ...privilegesOf(setup),
      // The log shim reads the attached streams. A log driver would only make a second, slow copy.
      LogConfig: { Type: 'none' },
    },
  };
}

/** An account has no way to root, whatever the runner grants other jobs: no capability, and no set-uid program. */
function privilegesOf({ account, privileged }: Setup): object {
  if (!account) return privileged ? { Privileged: true } : { CapAdd: ['SYS_NICE'] };
  return {
    GroupAdd: account.groups.flatMap(({ id }) => (id === account.gid ? [] : String(id))),
    CapDrop: ['ALL'],
    SecurityOpt: ['no-new-privileges'],
    // Under `userns-remap` the account's uid would be another on the disk.
    UsernsMode: 'host',
  };
}

/** Pages that a device pins are not always charged to the cgroup, so `memlock` is capped at the job's memory. */
export function dockerUlimits(ulimits: Ulimits, ram: number): { Name: string; Soft: number; Hard: number }[] {
  return Object.entries(ulimits).flatMap(([Name, limit]) => {
    const capped = (value: number) => (Name === 'memlock' && (value === UNLIMITED || value > ram) ? ram : value);
    return limit ? { Name, Soft: capped(limit.soft), Hard: capped(limit.hard) } : [];
  });
}
