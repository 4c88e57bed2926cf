import { parseGpusFlag } from '../model/gpus/gpu-flag.js';
import { invalid } from '../model/refusal.js';
import type { RequestInput } from '../model/requests/request.js';

/** The flags that say what a container gets, where, and for how long. */
export interface ResourceFlags {
  cpus?: string;
  gpus?: string;
  memory?: string;
  disk?: string;
  shmSize?: string;
  pidsLimit?: string;
  ulimit?: string[];
  label?: string[];
  timeout?: string;
  partition?: string[];
  preemptible?: boolean;
  runner?: string;
  numaNode?: string;
  checkpointEvery?: string;
  requeue?: boolean;
  signal?: string;
  stopSignal?: string;
  stopTimeout?: string;
  init?: boolean;
}

/** Slurm's default for `--signal` with no time. */
const DEFAULT_WARNING_TIME = '60s';

export function constraintsOf(flags: ResourceFlags): RequestInput['runtime_constraints'] {
  return {
    vcpus: flags.cpus,
    ram: flags.memory,
    gpu: flags.gpus === undefined ? undefined : parseGpusFlag(flags.gpus).gpu,
    disk: flags.disk,
    shm_size: flags.shmSize,
    pids: flags.pidsLimit,
    ulimits: flags.ulimit && Object.fromEntries(flags.ulimit.map(ulimitOf)),
  };
}

function ulimitOf(spec: string): [string, { soft: string; hard: string }] {
  const [, name, soft, hard] = /^(\w+)=([^:]+)(?::([^:]+))?$/.exec(spec.replaceAll('unlimited', '-1')) ?? [];
  if (!name || !soft) throw invalid(`--ulimit: expected NAME=SOFT[:HARD], such as nofile=4096, got "${spec}"`);
  return [name, { soft, hard: hard ?? soft }];
}

/** As with `docker run`, a name alone is a label with an empty value. */
export function labelsOf({ label }: ResourceFlags): Record<string, string> | undefined {
  return label && Object.fromEntries(label.map((spec) => [spec.replace(/=.*/s, ''), spec.replace(/^[^=]*=?/, '')]));
}

export function schedulingOf(flags: ResourceFlags): RequestInput['scheduling_parameters'] {
  const [, name, before = DEFAULT_WARNING_TIME] = /^([^@]*)(?:@(.*))?$/s.exec(flags.signal ?? '') ?? [];
  return {
    max_run_time: flags.timeout,
    partitions: flags.partition,
    preemptible: flags.preemptible,
    runner: flags.runner,
    numa_node: flags.numaNode,
    checkpoint_every: flags.checkpointEvery,
    requeue: flags.requeue,
    warning_signal: flags.signal === undefined ? undefined : { name: String(name), before },
    stop_signal: flags.stopSignal,
    stop_timeout: flags.stopTimeout,
    init: flags.init,
    labels: labelsOf(flags),
  };
}
