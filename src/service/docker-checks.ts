import { release } from 'node:os';
import { execa } from 'execa';
import { DockerDownError, DockerEngine } from '../host/docker/engine.js';
import { hasCode, messageOf } from '../model/refusal.js';

const LIMITS = { CpuCfsQuota: 'CPU', MemoryLimit: 'memory', SwapLimit: 'swap', PidsLimit: 'pids' };
const USE_ENGINE = 'Install Docker Engine on this machine, or run "berth up --no-runner" and join runners elsewhere.';

/** The fields of the Engine API's `/version` that say what answers, and where. */
export interface EngineVersion {
  Version: string;
  KernelVersion?: string;
  Platform?: { Name: string };
  Components?: { Name: string }[];
}

export async function requireDocker(): Promise<DockerEngine> {
  if ((await execa('docker', ['--version'], { reject: false })).failed) {
    throw new Error('the docker command is missing. Install Docker: on Debian or Ubuntu, "apt-get install docker.io".');
  }
  const engine = await DockerEngine.find().catch((error) => {
    throw new Error(
      `${messageOf(error)}. Unset DOCKER_HOST and use the default context, or run "berth runner start" on that machine.`,
    );
  });
  try {
    await engine.ping();
    return engine;
  } catch (error) {
    const remedy =
      error instanceof DockerDownError && hasCode(error.cause, 'EACCES')
        ? 'Join the docker group ("sudo usermod -aG docker $USER") and log in again.'
        : 'Start it ("sudo systemctl start docker"), or name another daemon in DOCKER_HOST.';
    throw new Error(`${messageOf(error)}. ${remedy}`);
  }
}

/** Why a runner cannot use this engine, if it cannot. */
export function engineProblem(version: EngineVersion, ownKernel = release()): string | undefined {
  if (version.Components?.some(({ Name }) => /podman/i.test(Name)))
    return `the engine is Podman, on which Berth cannot run jobs. ${USE_ENGINE}`;
  if (/docker desktop/i.test(version.Platform?.Name ?? ''))
    return `the engine is Docker Desktop, whose virtual machine does not share a runner's processes, cgroups and network. ${USE_ENGINE}`;
  if (version.KernelVersion && version.KernelVersion !== ownKernel)
    return `the daemon is on another machine or in a virtual one (its kernel is ${version.KernelVersion}, and this one is ${ownKernel}), and a runner shares files with its daemon. ${USE_ENGINE}`;
  return undefined;
}

const engineVersion = async () => (await requireDocker()).json<EngineVersion>('GET', '/version');

/** Throws if Docker does not answer. An unfit engine only gets a notice, since a site may have got some jobs to run on it. */
export async function prepareDocker(say: (line: string) => void): Promise<void> {
  const problem = engineProblem(await engineVersion());
  if (problem) say(problem);
}

export async function checkEngine(): Promise<string> {
  const version = await engineVersion();
  const problem = engineProblem(version);
  if (problem) throw new Error(problem);
  return `version ${version.Version}`;
}

export async function checkLimits() {
  const info = await (await requireDocker()).json<Record<string, unknown>>('GET', '/info');
  const missing = Object.entries(LIMITS).flatMap(([key, name]) => (info[key] ? [] : name));
  if (missing.length === 0) return 'Docker enforces CPU, memory, swap and pids limits';
  return {
    warning: `Docker cannot limit ${missing.join(', ')}. Enable these cgroup controllers in the kernel, or delegate them to a rootless daemon.`,
  };
}
