import type { Site } from '../model/records/site.js';
import { MIB } from '../model/units.js';
import { printable, SLURM_VERSION } from './command.js';
import { filePathOf } from './file-patterns.js';
import { CLUSTER, DEFAULT_PARTITION, type Job, MIN_JOB_AGE } from './jobs.js';
import { gresOf, nodeStateOf, type Runner } from './nodes.js';
import { compressHosts, MAX_ARRAY_SIZE, sum } from './ranges.js';
import { formatDuration, formatMemory, formatTime } from './values.js';

// What `scontrol show` prints. Each record is a list of lines.

const timeOf = (time: string | number | null) => (time ? formatTime(time) : 'Unknown');
const limitOf = (seconds: number | null) => (seconds ? formatDuration(seconds) : 'UNLIMITED');

export function describeJob(job: Job): string[] {
  const { head, details } = job;
  const { started_at, time_limit, array_limit } = head;
  const throttle = array_limit ? ` ArrayTaskThrottle=${array_limit}` : '';
  const array =
    job.indexes.length > 0 ? ` ArrayJobId=${head.array_number} ArrayTaskId=${job.indexList}${throttle}` : '';
  const end = job.endedAt ?? (started_at && time_limit && Date.parse(started_at) + time_limit * 1000);
  const dependency = (job.reason === 'Dependency' && details.dependency) || '(null)';
  return [
    `JobId=${head.job_number}${array} JobName=${job.name}`,
    `UserId=${job.user}(${details.uid ?? 'N/A'})`,
    `Priority=${head.priority} Nice=0 Account=(null) QOS=normal`,
    `JobState=${job.queueState} Reason=${job.reason} Dependency=${dependency}`,
    `Requeue=${Number(details.requeue ?? 0)} Restarts=${Math.max(head.attempt - 1, 0)} BatchFlag=${Number(details.is_batch ?? 0)} Reboot=0 ExitCode=${job.exitCode}`,
    `RunTime=${formatDuration(job.elapsed)} TimeLimit=${limitOf(time_limit)} TimeMin=N/A`,
    `SubmitTime=${timeOf(head.created_at)} EligibleTime=${timeOf(head.not_before ?? head.created_at)}`,
    `StartTime=${timeOf(started_at)} EndTime=${timeOf(end)} Deadline=N/A`,
    `Partition=${job.partition}`,
    `NodeList=${job.nodeList}`,
    ...(started_at ? [`BatchHost=${job.runners[0]}`] : []),
    `NumNodes=${job.nodes.length} NumCPUs=${job.cpus} NumTasks=${details.tasks ?? 1} CPUs/Task=${details.cpus_per_task ?? 1}`,
    `TRES=${job.resources}`,
    `MinMemoryNode=${formatMemory(head.ram)}`,
    `Command=${details.command ?? '(null)'}`,
    `WorkDir=${details.work_dir ?? '(null)'}`,
    ...(details.comment ? [`Comment=${details.comment}`] : []),
    `StdErr=${filePathOf(job, 'error')}`,
    `StdIn=${details.input ?? '/dev/null'}`,
    `StdOut=${filePathOf(job, 'output')}`,
    ...(head.gpus > 0 ? [`TresPerNode=gres:gpu:${head.gpus}`] : []),
    ...(head.uuid ? [`BerthRequest=${head.uuid}`] : []),
  ].map(printable);
}

const resourcesOf = (cpus: number, ram: number, gpus: number) =>
  `cpu=${Math.ceil(cpus)},mem=${formatMemory(ram)}${gpus > 0 ? `,gres/gpu=${gpus}` : ''}`;

export function describeNode(runner: Runner): string[] {
  const { name, vcpus, ram, booked_vcpus, booked_ram, gpus, free_gpus, partitions, closed } = runner;
  return [
    `NodeName=${name}`,
    `CPUAlloc=${Math.ceil(booked_vcpus)} CPUTot=${Math.ceil(vcpus)}`,
    `Gres=${gresOf(runner)}`,
    `NodeAddr=${name} NodeHostName=${name}`,
    `RealMemory=${Math.floor(ram / MIB)} AllocMem=${Math.ceil(booked_ram / MIB)}`,
    `State=${nodeStateOf(runner).toUpperCase()} ThreadsPerCore=1`,
    `Partitions=${[...new Set([DEFAULT_PARTITION, ...partitions])].join()}`,
    `CfgTRES=${resourcesOf(vcpus, ram, gpus.length)}`,
    `AllocTRES=${booked_vcpus > 0 ? resourcesOf(booked_vcpus, booked_ram, gpus.length - free_gpus) : ''}`,
    ...(closed ? [printable(`Reason=${closed}`)] : []),
  ];
}

export function describePartition(name: string, runners: readonly Runner[], { max_runtime }: Site): string[] {
  const total = (amount: (runner: Runner) => number) => sum(runners.map(amount));
  const cpus = total(({ vcpus }) => Math.ceil(vcpus));
  return [
    `PartitionName=${name}`,
    `AllowGroups=ALL AllowAccounts=ALL AllowQos=ALL`,
    `Default=${name === DEFAULT_PARTITION ? 'YES' : 'NO'} DefaultTime=NONE`,
    `MaxNodes=UNLIMITED MaxTime=${limitOf(max_runtime)} MinNodes=0 MaxCPUsPerNode=UNLIMITED`,
    `Nodes=${compressHosts(runners.map((runner) => runner.name))}`,
    `State=UP TotalCPUs=${cpus} TotalNodes=${runners.length}`,
    `DefMemPerNode=UNLIMITED MaxMemPerNode=UNLIMITED`,
    `TRES=${resourcesOf(
      cpus,
      total(({ ram }) => ram),
      total(({ gpus }) => gpus.length),
    )},node=${runners.length}`,
  ];
}

export function describeConfig(): string[] {
  const settings = {
    AccountingStorageType: 'accounting_storage/slurmdbd',
    ClusterName: CLUSTER,
    GresTypes: 'gpu',
    JobRequeue: 1,
    MaxArraySize: MAX_ARRAY_SIZE,
    MinJobAge: `${MIN_JOB_AGE} sec`,
    MpiDefault: 'none',
    SelectType: 'select/cons_tres',
    SLURM_VERSION: SLURM_VERSION.split(' ')[1],
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name.padEnd(23)} = ${value}`);
  return [`Configuration data as of ${formatTime(Date.now())}`, ...lines];
}
