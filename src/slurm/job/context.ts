import { accessSync, constants, existsSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { isWithin } from '../../model/paths.js';
import type { PatternValues } from '../file-patterns.js';
import { ownLogin } from '../selection.js';
import { asText } from '../submit/variables.js';
import { type JobSpec, SPEC_PATH, TOOLS_PATH } from './spec.js';

/** The container's own, which no user's variable replaces, and no task takes to another node. */
export const OF_THE_NODE = /^(BERTH_|ARVADOS_API_|HOSTNAME$|NVIDIA_VISIBLE_DEVICES$)/;
/** Berth's variables for `torchrun` describe the whole job, and would mislead a step on some of its nodes. */
const FOR_TORCHRUN = /^(PET_)?(MASTER_ADDR|MASTER_PORT|NODE_RANK|NNODES)$/;
const SEARCH_PATHS = ['PATH', 'LD_LIBRARY_PATH'];

export const isInJob = () => existsSync(SPEC_PATH);

/** A job as one of its own processes sees it. */
export class JobContext {
  readonly spec = JSON.parse(readFileSync(SPEC_PATH, 'utf8')) as JobSpec;
  /** The nodes are containers, and have the names by which they reach each other. */
  readonly hosts: { name: string; address: string }[];
  readonly rank: number;

  constructor() {
    const names = new Map(
      readFileSync('/etc/hosts', 'utf8')
        .split('\n')
        .map((line) => line.split(/\s+/, 2) as [string, string]),
    );
    const peers = process.env.BERTH_PEERS?.split(',');
    this.hosts = peers?.map((address) => ({ address, name: names.get(address) ?? address })) ?? [
      { address: '127.0.0.1', name: hostname() },
    ];
    this.rank = this.hosts.findIndex(({ name }) => name === hostname());
  }

  /** The letters of a file pattern that are the same throughout the job. */
  patternValues(env: NodeJS.ProcessEnv): PatternValues {
    const j = env.SLURM_JOB_ID;
    return { j, A: env.SLURM_ARRAY_JOB_ID ?? j, a: env.SLURM_ARRAY_TASK_ID, x: env.SLURM_JOB_NAME, u: ownLogin() };
  }

  /** The environment of the job's script. Only a process that has the container's own may call this. */
  environment(): Record<string, string> {
    const { spec, hosts } = this;
    const image = asText(Object.fromEntries(Object.entries(process.env).filter(([name]) => !FOR_TORCHRUN.test(name))));
    const fixed = Object.entries(image).filter(([name]) => OF_THE_NODE.test(name) || name.startsWith('SLURM_'));
    const restarts = Number(image.BERTH_ATTEMPT ?? 1) - 1;
    const nodeList = hosts.map(({ name }) => name).join();
    const searchPaths = SEARCH_PATHS.map((name) => [name, this.searchPath(name, image[name]) || undefined]);
    const merged = asText({ ...image, ...spec.environment, ...Object.fromEntries([...fixed, ...searchPaths]) });
    return asText({
      ...merged,
      ...this.nodeVariables(),
      PATH: [`${TOOLS_PATH}/bin`, merged.PATH].filter(Boolean).join(':'),
      PWD: spec.startIn,
      TMPDIR: merged.TMPDIR && isWritable(merged.TMPDIR) ? merged.TMPDIR : '/tmp',
      ENVIRONMENT: spec.mode === 'batch' ? 'BATCH' : undefined,
      SLURM_JOB_NODELIST: nodeList,
      SLURM_NODELIST: nodeList,
      SLURM_JOB_USER: ownLogin(),
      SLURM_JOB_UID: process.getuid?.(),
      SLURM_JOB_GID: process.getgid?.(),
      SLURM_RESTART_COUNT: restarts || undefined,
      ...{ SLURM_NODEID: 0, SLURM_PROCID: 0, SLURM_LOCALID: 0, SLURM_GTIDS: 0 },
    });
  }

  nodeVariables(): Record<string, string> {
    const { cpus = 1, gpus = 0 } = this.spec.nodes[this.rank] ?? {};
    const devices = Array.from({ length: gpus }, (_, index) => index).join();
    return asText({
      SLURMD_NODENAME: hostname(),
      SLURM_CPUS_ON_NODE: cpus,
      ...(gpus > 0 && { SLURM_GPUS_ON_NODE: gpus, SLURM_JOB_GPUS: devices, CUDA_VISIBLE_DEVICES: devices }),
    });
  }

  /** The user's own programs come first, then the image's, and last the system folders of the machine that submitted. */
  private searchPath(name: string, ofImage: string | undefined): string {
    const { environment, sharedFolders, overridesImage } = this.spec;
    const own = environment[name]?.split(':') ?? [];
    const isShared = (folder: string) =>
      !folder.startsWith('/') || sharedFolders.some((root) => isWithin(folder, root));
    const first = overridesImage.includes(name) ? own : own.filter(isShared);
    return [...new Set([...first, ...(ofImage?.split(':') ?? []), ...own])].filter(Boolean).join(':');
  }
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
