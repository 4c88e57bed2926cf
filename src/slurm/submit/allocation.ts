import type { Site } from '../../model/records/site.js';
import { MIB } from '../../model/units.js';
import { SlurmError, say } from '../command.js';
import { DEFAULT_PARTITION } from '../jobs.js';
import { partitionsOf, type Runner } from '../nodes.js';
import { isSet, listOf, type Options } from '../options.js';
import { expandHosts, spread } from '../ranges.js';
import { countOf, sizeOf } from '../values.js';
import { type GpuOptions, gpuOptionsOf } from './gpus.js';
import { unsupported } from './job-options.js';

/** Berth's own programs in the job need about half of this. */
const MIN_RAM = 64 * MIB;
const MAX_NODES = 256;

export interface NodeShare {
  tasks: number;
  cpus: number;
  gpus: number;
  ram: number;
  runner: string | undefined;
}

/** What a job gets, node by node. */
export interface Allocation {
  nodes: NodeShare[];
  cpusPerTask: number;
  gpuType: string | undefined;
  partitions: string[];
  excluded: string[];
}

export const submissionFailed = (cause: string) => new SlurmError(`Batch job submission failed: ${cause}`);

/** The least of `--nodes=MIN[-MAX]`. */
export const nodeCountOf = ({ nodes }: Options) => countOf({ nodes: nodes?.replace(/-\d+$/, '') }, 'nodes');

/** Options that turn out to have no effect are added to `ignored`. */
export function allocationOf(options: Options, site: Site, ignored: string[]): Allocation {
  const partitions = chosenPartitions(options, site, ignored);
  const [named, excluded] = [expandHosts(options.nodelist ?? ''), expandHosts(options.exclude ?? '')];
  const known = site.runners.map(({ name }) => name);
  if (named.some((name) => !known.includes(name))) throw submissionFailed('Invalid node name specified');
  const gpus = gpuOptionsOf(options);
  const runners = site.runners.filter(
    ({ name, ...runner }) =>
      !excluded.includes(name) &&
      (partitions.length === 0 || partitions.some((partition) => runner.partitions.includes(partition))) &&
      (runner.gpus.length > 0 || !(gpus.total || gpus.perNode || gpus.perTask)),
  );
  const nodes = sharesOf(options, gpus, named.length, runners).map((share, rank) => {
    const runner = named[rank];
    const able = runners.filter(({ name }) => (runner ?? name) === name);
    return { ...share, ...sizesOf(share, options, able, site), runner };
  });
  const cpusPerTask = countOf(options, 'cpus-per-task') ?? 1;
  return {
    nodes,
    cpusPerTask,
    gpuType: gpus.type,
    partitions,
    excluded: excluded.filter((name) => known.includes(name)),
  };
}

/** Berth's runners have no features, so a constraint can only name partitions. */
function chosenPartitions(options: Options, site: Site, ignored: string[]): string[] {
  const known = [...partitionsOf(site).keys()];
  let names = listOf(options.partition) ?? [];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown && known.length > 1)
    throw new SlurmError(
      `invalid partition specified: ${unknown}\nBatch job submission failed: Invalid partition name specified`,
    );
  if (unknown) ignored.push('--partition');
  if (unknown || names.includes(DEFAULT_PARTITION)) names = [];
  if (!options.constraint) return names;
  const features = options.constraint.split('|');
  if (names.length > 0 || features.some((name) => !known.slice(1).includes(name)))
    throw unsupported(
      `--constraint=${options.constraint}`,
      'choose machines with --partition, or GPUs with --gres=gpu:MODEL:N',
    );
  return features;
}

type Share = Pick<NodeShare, 'tasks' | 'cpus' | 'gpus'>;

function sharesOf(options: Options, gpus: GpuOptions, named: number, runners: readonly Runner[]): Share[] {
  const [perNode, perGpu] = [countOf(options, 'ntasks-per-node'), countOf(options, 'ntasks-per-gpu')];
  const [cpusPerTask = 1, cpusPerGpu] = [countOf(options, 'cpus-per-task'), countOf(options, 'cpus-per-gpu')];
  const tasks =
    countOf(options, 'ntasks') ?? (gpus.total && gpus.perTask ? Math.ceil(gpus.total / gpus.perTask) : undefined);

  function over(count: number): Share[] {
    return spread(tasks ?? count * (perNode ?? 1), count).map((share, rank) => {
      const devices =
        gpus.perNode ?? (gpus.perTask ? share * gpus.perTask : Number(spread(gpus.total ?? 0, count)[rank]));
      const own = perGpu && !tasks ? Math.max(devices * perGpu, 1) : share;
      const cpus =
        cpusPerGpu && devices ? devices * cpusPerGpu : (isSet(options, 'overcommit') ? 1 : own) * cpusPerTask;
      return { tasks: own, gpus: devices, cpus: Math.max(cpus, countOf(options, 'mincpus') ?? 1) };
    });
  }

  const byGpus = gpus.total && gpus.perNode ? Math.ceil(gpus.total / gpus.perNode) : 0;
  const asked = Math.max(nodeCountOf(options) ?? 0, named, tasks && perNode ? Math.ceil(tasks / perNode) : 0, byGpus);
  if (asked > MAX_NODES) throw submissionFailed('Node count specification invalid');
  if (tasks && asked > tasks) say('Warning: there are fewer tasks than nodes, so there is one node for each task');
  if (asked > 0) return over(Math.min(asked, tasks ?? asked));
  // As few nodes as will hold it. If none will, Berth says what is lacking.
  const holders = ([largest]: Share[]) =>
    runners.filter((runner) => largest && runner.vcpus >= largest.cpus && runner.gpus.length >= largest.gpus).length;
  for (let count = 1; count <= Math.min(runners.length, tasks ?? (gpus.total || 1)); count += 1)
    if (holders(over(count)) >= count) return over(count);
  return over(1);
}

/** With no option for it, a job has the same part of a runner's memory as of its cores. */
function sizesOf(
  share: Share,
  options: Options,
  runners: readonly Runner[],
  site: Site,
): { cpus: number; ram: number } {
  const [whole, perCpu, perGpu] = ['mem', 'mem-per-cpu', 'mem-per-gpu'].map((name) => sizeOf(options, name));
  if ([whole, perCpu, perGpu].filter((size) => size !== undefined).length > 1)
    throw new SlurmError('--mem, --mem-per-cpu, and --mem-per-gpu are mutually exclusive.');
  const largest = Math.max(share.cpus, ...runners.map(({ vcpus }) => Math.floor(vcpus)));
  // Only all the cores of the largest runner leave no room for another job, wherever it is placed.
  const cpus = isSet(options, 'exclusive') ? largest : share.cpus;
  const able = runners.filter(({ vcpus }) => vcpus >= cpus);
  const least = (amount: (runner: Runner) => number) =>
    able.length > 0
      ? Math.floor(Math.min(site.max_memory ?? Number.POSITIVE_INFINITY, ...able.map(amount)) / MIB) * MIB
      : 0;
  const usual = whole === 0 ? least(({ ram }) => ram) : least(({ ram, vcpus }) => (ram * cpus) / vcpus);
  return { cpus, ram: Math.max(whole || (perCpu ?? 0) * cpus || (perGpu ?? 0) * share.gpus || usual, MIN_RAM) };
}
