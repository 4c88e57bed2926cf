import { chmod, mkdir, writeFile } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { containerConfig, hostnameOf } from '../../host/docker/config.js';
import { DockerError } from '../../host/docker/engine.js';
import type { StreamFiles } from '../../host/docker/follow.js';
import { cgroupHostOf, claimCgroup } from '../../host/docker/job-cgroups.js';
import { proxyVariables, withDefaultUlimits } from '../../host/docker/job-defaults.js';
import type { Attachment } from '../../host/docker/log-shim.js';
import { releaseHelper } from '../../host/docker/pinned-folders.js';
import { securityOptionsOf } from '../../host/docker/security.js';
import { holdTerminal } from '../../host/docker/terminal.js';
import { hasShell, keptAlive } from '../../host/docker/workspace-process.js';
import type { Bind } from '../../host/files/layout.js';
import { NODE_MODULES_OF_DEBIAN, needsDebianModules } from '../../host/files/tools.js';
import { usesCdi } from '../../host/gpu/device-access.js';
import { checkRequirements, unmetRequirement } from '../../model/gpus/image-requirement.js';
import { dockerName } from '../../model/ids.js';
import { hasNetwork } from '../../model/requests/constraints.js';
import { JobFailure } from '../../model/requests/failure.js';
import { nodeVariables } from '../../model/requests/nodes.js';
import { LOG_STREAMS, type LogStream } from '../../model/runners/assignment.js';
import { openApiAccess } from './api-access.js';
import { requireGpusUnused } from './enforcement.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { accountVariables, openHostFolders } from './host-folders.js';
import { withKeptFolders } from './workspaces.js';

/** Creates the container and starts it. Undefined if it was held or stopped just before the start. */
export async function startContainer(
  host: RunnerHost,
  job: LeasedContainer,
  signal: AbortSignal,
): Promise<Attachment | 'no image' | undefined> {
  const { container, scratch } = job;
  // A workspace uses its image before its container is created, and so cannot leave the check to that.
  const lookUp = container.workspace_uuid ? host.images.present(job.image) : host.images.lastSeen(job.image);
  const [image, extraBinds] = await Promise.all([lookUp, prepare(host, job, signal)]);
  if (!image) return 'no image';
  const gpus = await requireGpusUnused(host, job);
  const { binds, account } = await openHostFolders(host, job);
  const apiAccess = await openApiAccess(host, job, signal);
  const setup = {
    image,
    binds: [...(await withKeptFolders(host, job, binds, image.id, signal)), ...extraBinds],
    account,
    tmpfs: job.layout.scratchSpaces('tmpfs'),
    variables: {
      ...(await proxiesFor(host, job, Object.keys(image.variables), apiAccess.BERTH_URL)),
      ...apiAccess,
      ...accountVariables(job, account, image.variables),
      ...(job.node && nodeVariables(job.node.rank, job.node.peers, container.environment.MASTER_PORT)),
    },
    numaNode: host.offer.numa_nodes.find(({ id }) => id === container.scheduling_parameters.numa_node),
    relabelled: (await securityOptionsOf(host.engine)).includes('name=selinux')
      ? [...scratch.roots, host.cache.folder, host.tools.folder]
      : [],
    privileged: host.privileged,
    devices: await host.deviceAccess.forJob(job, gpus),
  };
  checkTmpfsOptions(job, setup.tmpfs);
  if (usesCdi(setup.devices.config)) {
    const versions = { cuda: gpus[0]?.cuda ?? null, driver: host.gpus.driverVersion };
    const unmet = checkRequirements({ ...image.variables, ...container.environment }, versions);
    if (unmet) throw new JobFailure(unmet.kind, unmet.message);
  }
  const config = containerConfig(await fittedToHost(host, job), setup, host.identity);
  const id = await create(host, job, config).catch(async (error) => {
    // The image has been removed, or pulled again under another id of Docker's, since it was last seen.
    if (error instanceof JobFailure && (await host.images.present(job.image))?.id !== image.id) return undefined;
    throw error;
  });
  if (!id) return 'no image';
  if (container.runtime_constraints.terminal) await holdTerminal(host.engine, dockerName(container), id);
  if (!(await host.api.markRunning(job.lease, signal))) return undefined;
  const attachment = await host.logShim.start(id, streamFiles(job), scratch);
  // If this fails, the clean-up removes the helper.
  if (binds.some(({ volume }) => volume))
    host.containers
      .nameOnceStarted(container.uuid, signal)
      .then(() => releaseHelper(host.engine, container.uuid))
      .catch(() => {});
  return attachment;
}

/** The job with the cgroup and the default limits that this machine calls for. */
async function fittedToHost({ engine, identity }: RunnerHost, job: LeasedContainer): Promise<LeasedContainer> {
  const asked = job.container.runtime_constraints;
  const ulimits = withDefaultUlimits(asked.ulimits, await engine.apiPrefix());
  return {
    ...job,
    container: { ...job.container, runtime_constraints: { ...asked, ...(ulimits && { ulimits }) } },
    slice: claimCgroup(await cgroupHostOf(engine), job.scratch, job.slice, identity.uuid),
  };
}

async function proxiesFor(host: RunnerHost, { container }: LeasedContainer, imageVariables: string[], apiUrl?: string) {
  // A proxy cannot reach a job's peers on the overlay, and a workspace would keep the variables in its image.
  if (!hasNetwork(container.runtime_constraints) || container.ip_address || container.workspace_uuid) return {};
  const given = [...imageVariables, ...Object.keys(container.environment)];
  return proxyVariables(host.engine.socket, given, apiUrl ? [new URL(apiUrl).hostname] : []);
}

/** A workspace with no command of its own outlives its image's, if the image has a shell to keep it running. */
async function create(host: RunnerHost, { container, image }: LeasedContainer, config: object): Promise<string> {
  const name = dockerName(container);
  const createWith = (changes: object) =>
    host.containers.create(name, { ...config, ...changes }).catch((error) => {
      throw error instanceof DockerError ? startFailure(error.message) : error;
    });
  const words = [...container.entrypoint, ...container.command];
  if (container.workspace_uuid && isDeepStrictEqual(words, [...image.entrypoint, ...image.command])) {
    const id = await createWith(keptAlive(words));
    if (await hasShell(host.engine, id)) return id;
    await host.containers.remove(name, false);
  }
  return createWith({});
}

/** Options reach only a tmpfs that Docker makes, and must not be dropped silently. */
function checkTmpfsOptions({ container }: LeasedContainer, tmpfs: readonly { target: string }[]): void {
  for (const path of Object.keys(container.runtime_constraints.tmpfs_options ?? {})) {
    if (!tmpfs.some(({ target }) => target === path))
      throw new JobFailure(
        'mount',
        `${path} cannot have tmpfs options: only a tmpfs that holds no output and no other mount can`,
      );
  }
}

/** Returns the binds that the job needs besides its mounts. */
async function prepare(
  host: RunnerHost,
  { container, scratch, layout }: LeasedContainer,
  signal: AbortSignal,
): Promise<Bind[]> {
  await mkdir(scratch.logs, { recursive: true });
  await Promise.all(LOG_STREAMS.map((stream) => writeFile(scratch.log(stream), '')));
  if (container.workspace_uuid) await writeFile(scratch.workspaceMark, '');
  const binds: Bind[] = [];
  if (layout.binds.some(({ mount }) => mount.kind === 'tools')) {
    await host.tools.ensure(signal);
    if (needsDebianModules())
      binds.push({ source: NODE_MODULES_OF_DEBIAN, target: NODE_MODULES_OF_DEBIAN, readOnly: true });
  }
  if (hasNetwork(container.runtime_constraints)) {
    if (!container.ip_address) await host.networks.ensure(signal);
    return binds;
  }
  if (layout.enclosing('/etc/hosts')) return binds;
  // Docker leaves this file empty when it skips its network set-up, and then not even "localhost" resolves.
  await writeFile(scratch.hosts, `127.0.0.1\tlocalhost ${hostnameOf(container.uuid)}\n::1\tlocalhost\n`);
  await chmod(scratch.hosts, 0o644);
  return [...binds, { source: scratch.hosts, target: '/etc/hosts', readOnly: true }];
}

export function streamFiles({ container, scratch, layout }: LeasedContainer): StreamFiles {
  const fileOf = (stream: LogStream) => {
    const mount = container.mounts[stream];
    return mount?.kind === 'file' ? layout.redirect(stream, mount.path) : scratch.log(stream);
  };
  const hasTerminal = container.runtime_constraints.terminal !== undefined;
  return { stdin: layout.stdin?.source, stdout: fileOf('stdout'), stderr: fileOf('stderr'), hasTerminal };
}

/** Classifies Docker's reason for not starting a container. The kind `start` leaves open whose fault it is. */
export function startFailure(reason: string): JobFailure {
  const cause = /(exec: .*?|chdir to cwd .*?|error mounting .*?|unable to find (?:user|group) .*?)(: unknown)?$/s.exec(
    reason,
  )?.[1];
  const unmet = unmetRequirement(reason);
  if (unmet) return new JobFailure(unmet.kind, unmet.message);
  if (/no space left/.test(reason)) return new JobFailure('start', `Docker cannot start it: ${reason}`);
  if (/rlimit/i.test(reason)) return new JobFailure('command', `the runner does not allow such a ulimit: ${reason}`);
  if (/exec: |executable file|chdir to cwd|cannot mkdir|no command|argument list/i.test(reason)) {
    return new JobFailure('command', `the command cannot start: ${cause ?? reason}`);
  }
  if (/unable to find (user|group)/.test(reason)) return new JobFailure('image', `the image cannot start: ${cause}`);
  if (/error mounting|mount point|invalid mount/i.test(reason))
    return new JobFailure('mount', `a mount failed: ${cause ?? reason}`);
  if (/OOM-killed|memory limit/i.test(reason))
    return new JobFailure('out_of_memory', `it has too little memory to start: ${reason}`);
  return new JobFailure('start', `Docker cannot start it: ${reason}`);
}
