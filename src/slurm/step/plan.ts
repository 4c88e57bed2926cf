import { SlurmError } from '../command.js';
import type { JobContext } from '../job/context.js';
import type { StepAsk } from '../job/steps.js';
import { isSet, type Options } from '../options.js';
import { expandHosts, spread, sum } from '../ranges.js';
import { nodeCountOf } from '../submit/allocation.js';
import { gpuOptionsOf } from '../submit/gpus.js';
import { countOf } from '../values.js';

export interface StepPlan {
  /** For each node of the step. */
  tasks: number[];
  gpusPerTask: number | undefined;
  ask: StepAsk;
}

export const cannotCreate = (why: string) =>
  new SlurmError(`Unable to create step for job ${process.env.SLURM_JOB_ID}: ${why}`);

/** What an `srun` in a job asks for. With no options that is all of the job's tasks. */
export function planStep(options: Options, { spec, hosts }: Pick<JobContext, 'spec' | 'hosts'>): StepPlan {
  const ranksOf = (list = '') =>
    expandHosts(list).map((name) => {
      const rank = hosts.findIndex((host) => host.name === name || host.address === name);
      if (rank < 0) throw cannotCreate(`${name} is not one of its nodes, which SLURM_JOB_NODELIST names`);
      return rank;
    });
  const [named, excluded] = [ranksOf(options.nodelist), ranksOf(options.exclude)];
  const [asked, perNode] = [countOf(options, 'ntasks'), countOf(options, 'ntasks-per-node')];
  const usable = spec.nodes.filter((_, rank) => !excluded.includes(rank));
  const wanted =
    nodeCountOf(options) ?? (named.length || (asked && perNode ? Math.ceil(asked / perNode) : usable.length));
  if (wanted > usable.length || wanted === 0) throw cannotCreate('Requested node configuration is not available');
  const count = Math.max(Math.min(wanted, asked ?? wanted), named.length);
  const tasks = spread(
    asked ?? (perNode ? perNode * count : sum(usable.slice(0, count).map((node) => node.tasks))),
    count,
  );

  const cpusPerTask = countOf(options, 'cpus-per-task') ?? (asked || perNode ? 1 : spec.cpusPerTask);
  if (
    sum(tasks) * cpusPerTask > sum(usable.map(({ cpus }) => cpus)) &&
    (asked || perNode || options['cpus-per-task']) &&
    !isSet(options, 'overcommit')
  )
    throw cannotCreate('More processors requested than permitted');
  const gpus = gpuOptionsOf({ 'gpus-per-task': process.env.SLURM_GPUS_PER_TASK, ...options });
  const shares = tasks.map((own, at) => ({
    rank: named[at],
    cpus: own * Math.max(cpusPerTask, isSet(options, 'cpus-per-task') ? 1 : spec.cpusPerTask),
    gpus:
      gpus.perNode ?? (gpus.total === undefined ? own * (gpus.perTask ?? 0) : Number(spread(gpus.total, count)[at])),
  }));
  // A step within a step would wait for its own parent.
  const overlaps = isSet(options, 'overlap') || isSet(options, 'overcommit') || process.env.SLURM_STEP_ID !== undefined;
  return { tasks, gpusPerTask: gpus.perTask, ask: { shares, excluded, overlaps } };
}
