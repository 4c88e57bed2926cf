import { parseGpusFlag } from '../model/gpus/gpu-flag.js';
import type { RequestInput } from '../model/requests/request.js';

/** The flags that say what a container gets, where, and for how long. */
export interface ResourceFlags {
  cpus?: string;
  gpus?: string;
  memory?: string;
  shmSize?: string;
  pidsLimit?: string;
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
    shm_size: flags.shmSize,
    pids: flags.pidsLimit,
  };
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
  };
}
