import { isUtf8 } from 'node:buffer';
import { dirname, resolve } from 'node:path';
import type { Site } from '../../model/records/site.js';
import type { RequestInput } from '../../model/requests/request.js';
import { SlurmError } from '../command.js';
import { JOB_PROGRAM, type JobSpec, SCRIPT_PATH, SPEC_PATH, STOP_SIGNAL, WARNING_SIGNAL } from '../job/spec.js';
import type { Details } from '../jobs.js';
import { isSet, listOf, type Options } from '../options.js';
import { sum } from '../ranges.js';
import { ownLogin } from '../selection.js';
import { badValue, timeLimitOf } from '../values.js';
import { type Allocation, allocationOf } from './allocation.js';
import { environmentForJob } from './exports.js';
import { hostMountsOf, requireShared, submitFolder, toolMountsBeside } from './folders.js';
import { unsupported } from './job-options.js';
import { beginOf, priorityOf, warningOf } from './steering.js';
import { jobVariables } from './variables.js';

const DEFAULT_ATTEMPTS = 3;

/** What a job runs: a batch script with its arguments, or the command of an `srun`. */
export type Work = { name: string; words: string[] } & (
  | { script: Buffer; path: string | undefined }
  | { script?: undefined; terminal: { columns: number; rows: number } | undefined; readsStdin: boolean }
);

/** The request of each node, without what tells the jobs of an array apart. `key` is the job's secret. */
export function requestsOfNodes(
  options: Options,
  work: Work,
  site: Site,
  key: string,
  ignored: string[],
): RequestInput[] {
  const uid = process.getuid?.() ?? 0;
  if (!site.account && uid !== 0)
    throw new SlurmError(
      `your jobs would not run as you; an admin has to run "berth user set ${site.user} --account ${ownLogin()}"`,
    );
  const allocation = allocationOf(options, site, ignored);
  const submitDir = submitFolder(site);
  const workDir = resolve(submitDir, options.chdir ?? '.');
  requireShared('the working folder', workDir, site, false);
  const files = work.script ? filesOf(options, workDir, site) : {};
  const timeLimit = timeLimitOf(options);
  const warning = warningOf(options, timeLimit || (site.max_runtime ?? 0));
  const priority = priorityOf(options, site);
  const { nodes, cpusPerTask, partitions, excluded } = allocation;
  const requeue = Boolean(work.script) && !isSet(options, 'no-requeue');
  const isEncoded = Boolean(work.script && !isUtf8(work.script));

  const spec: JobSpec = {
    ...{ key, workDir, warning, timeLimit, cpusPerTask, ...files },
    nodes: nodes.map(({ tasks, cpus, gpus }) => ({ tasks, cpus, gpus })),
    words: work.words,
    mode: work.script ? 'batch' : work.terminal ? 'terminal' : work.readsStdin ? 'piped' : 'command',
    isEncoded,
    openMode: openModeOf(options),
    startIn: options['container-workdir'] ?? workDir,
    environment: environmentForJob(options.export),
    sharedFolders: site.host_roots.map(({ path }) => path),
    overridesImage: listOf(options['container-env']) ?? [],
    umask: process.umask(),
  };
  const slurm: Details = {
    ...{ requeue, priority, uid, ...files },
    tasks: sum(nodes.map(({ tasks }) => tasks)),
    cpus_per_task: cpusPerTask,
    work_dir: workDir,
    is_batch: Boolean(work.script),
    command: work.script ? work.path && resolve(submitDir, work.path) : work.name,
    comment: options.comment,
    dependency: options.dependency,
  };
  const name = options['job-name'] ?? work.name;
  const hostMounts = hostMountsOf(options, site, workDir, ignored);
  const common: RequestInput = {
    state: 'Committed',
    name,
    properties: { slurm },
    container_image: imageOf(options, site),
    entrypoint: [JOB_PROGRAM],
    command: ['run'],
    cwd: '/',
    environment: jobVariables(options, allocation, name, submitDir),
    mounts: {
      ...hostMounts,
      ...toolMountsBeside(hostMounts),
      ...(work.script && {
        [SCRIPT_PATH]: { kind: 'text', content: work.script.toString(isEncoded ? 'base64' : 'utf8') },
      }),
    },
    // A user's variables often hold keys, which no admin or dashboard should show.
    secret_mounts: { [SPEC_PATH]: { kind: 'json', content: spec } },
    use_existing: false,
    outlives_parent: Boolean(work.script),
    // Berth would also run a multi-node job again when its script fails.
    container_count_max: requeue && nodes.length === 1 ? DEFAULT_ATTEMPTS : 1,
    priority: isSet(options, 'hold') ? 0 : priority,
    not_before: beginOf(options),
  };
  return nodes.map(({ cpus, ram, gpus, runner }, rank) => ({
    ...common,
    runtime_constraints: {
      ...{ vcpus: cpus, ram, shm_size: ram, API: true, host_folders: false },
      gpu: gpuOf(gpus, allocation),
      terminal: rank === 0 && !work.script ? work.terminal : undefined,
    },
    scheduling_parameters: {
      ...{ runner, init: true, stop_signal: STOP_SIGNAL },
      max_run_time: timeLimit || undefined,
      partitions: partitions.length > 0 ? partitions : undefined,
      exclude_runners: excluded.length > 0 ? excluded : undefined,
      warning_signal: warning && { name: WARNING_SIGNAL, before: warning.before },
    },
  }));
}

function gpuOf(device_count: number, { gpuType: type }: Allocation) {
  if (device_count === 0) return undefined;
  if (!type) return { device_count };
  return /^\d+g\.\d+gb/.test(type)
    ? { device_count, profile: type }
    : { device_count, model: type.replaceAll('_', ' ') };
}

/** Pyxis writes an image as `[USER@][REGISTRY#]NAME[:TAG]`. */
function imageOf({ 'container-image': image }: Options, { slurm_image }: Site): string {
  if (image && /^[./]|\.sqsh$/.test(image))
    throw unsupported(`--container-image=${image}`, "it takes an image's name, not a file");
  const name = image?.replace(/^docker:\/\//, '').replace(/^(?:[^@#]*@)?([^#]*)#/, '$1/') ?? slurm_image;
  if (!name)
    throw new SlurmError('there is no image for the job: give --container-image, or have an admin set slurm_image');
  return name;
}

export function openModeOf({ 'open-mode': mode }: Options): JobSpec['openMode'] {
  if (mode !== undefined && !/^[at]/i.test(mode)) throw badValue('open-mode');
  return mode === undefined ? undefined : /^a/i.test(mode) ? 'append' : 'truncate';
}

function filesOf(options: Options, workDir: string, site: Site): Pick<JobSpec, 'output' | 'error' | 'input'> {
  const named = (pattern: string | undefined) => (pattern?.toLowerCase() === 'none' ? '/dev/null' : pattern);
  const output = named(options.output) ?? (isSet(options, 'array') ? 'slurm-%A_%a.out' : 'slurm-%j.out');
  const files = { output, error: named(options.error), input: named(options.input) };
  for (const [stream, pattern] of Object.entries(files)) {
    const folder = pattern && dirname(resolve(workDir, pattern.replaceAll('%u', site.account ?? site.user)));
    if (folder && folder !== '/dev') requireShared(`the folder of its ${stream}`, folder, site, stream !== 'input');
  }
  return files;
}
