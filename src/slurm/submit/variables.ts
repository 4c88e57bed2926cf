import { hostname } from 'node:os';
import { MIB } from '../../model/units.js';
import { CLUSTER, DEFAULT_PARTITION } from '../jobs.js';
import type { Options } from '../options.js';
import { formatCounts, stepOf, sum } from '../ranges.js';
import { sizeOf } from '../values.js';
import type { Allocation } from './allocation.js';

/** These variables exist only if their option was given. */
const OF_OPTION = {
  'cpus-per-task': 'SLURM_CPUS_PER_TASK',
  'cpus-per-gpu': 'SLURM_CPUS_PER_GPU',
  'ntasks-per-node': 'SLURM_NTASKS_PER_NODE',
  gpus: 'SLURM_GPUS',
  'gpus-per-node': 'SLURM_GPUS_PER_NODE',
  'gpus-per-task': 'SLURM_GPUS_PER_TASK',
  dependency: 'SLURM_JOB_DEPENDENCY',
  account: 'SLURM_JOB_ACCOUNT',
};

/** The variables that are known at the submit, and are the same for all jobs of an array. */
export function jobVariables(
  options: Options,
  allocation: Allocation,
  name: string,
  submitDir: string,
): Record<string, string> {
  const { nodes, partitions, cpusPerTask } = allocation;
  const tasks = sum(nodes.map((node) => node.tasks));
  const given = Object.entries(OF_OPTION).filter(([option]) => options[option] !== undefined);
  const perCpu = sizeOf(options, 'mem-per-cpu');
  const variables = {
    SLURM_CLUSTER_NAME: CLUSTER,
    SLURM_JOB_NAME: name,
    SLURM_JOB_PARTITION: partitions[0] ?? DEFAULT_PARTITION,
    SLURM_JOB_QOS: 'normal',
    SLURM_SUBMIT_DIR: submitDir,
    SLURM_SUBMIT_HOST: hostname(),
    SLURM_JOB_NUM_NODES: nodes.length,
    SLURM_NNODES: nodes.length,
    SLURM_JOB_CPUS_PER_NODE: formatCounts(nodes.map(({ cpus }) => cpus)),
    SLURM_TASKS_PER_NODE: formatCounts(nodes.map((node) => node.tasks)),
    ...(perCpu ? { SLURM_MEM_PER_CPU: perCpu / MIB } : { SLURM_MEM_PER_NODE: Number(nodes[0]?.ram) / MIB }),
    ...(Boolean(options.ntasks ?? options['ntasks-per-node'] ?? options['ntasks-per-gpu']) && {
      SLURM_NTASKS: tasks,
      SLURM_NPROCS: tasks,
    }),
    ...Object.fromEntries(given.map(([option, variable]) => [variable, options[option]])),
    // Berth would give each task a thread for every core of its node.
    ...(tasks > nodes.length && { OMP_NUM_THREADS: cpusPerTask }),
  };
  return asText(variables);
}

export function arrayVariables(first: number, indexes: readonly number[]): Record<string, string> {
  return asText({
    SLURM_ARRAY_JOB_ID: first,
    SLURM_ARRAY_TASK_COUNT: indexes.length,
    SLURM_ARRAY_TASK_MIN: indexes[0],
    SLURM_ARRAY_TASK_MAX: indexes.at(-1),
    SLURM_ARRAY_TASK_STEP: stepOf(indexes) ?? 1,
  });
}

export const asText = (variables: Record<string, string | number | undefined>) =>
  Object.fromEntries(
    Object.entries(variables).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
