import type { Queue } from '../../model/records/queue.js';
import { api, PATIENCE } from '../api.js';
import { type Field, parseFormat, parseLongFormat, sortingOf, tableOf } from '../columns.js';
import { print, runCommand, SlurmError } from '../command.js';
import { filePathOf } from '../file-patterns.js';
import {
  CLUSTER,
  fetchJobs,
  fetchJobsById,
  foldArrays,
  type Job,
  MIN_JOB_AGE,
  parseJobIds,
  parseStates,
  passes,
  STATES,
} from '../jobs.js';
import { isSet, listOf, OptionParser } from '../options.js';
import { selectionOf } from '../selection.js';
import { formatDuration, formatMemory, formatNow, formatTime } from '../values.js';

const parser = new OptionParser(
  'squeue',
  `jobs,j= job= user,u= me name,n= states,t= partition,p= nodelist,w= array,r start noheader,h long,l format,o= Format,O=
  sort,S= account,A= qos,q= clusters,M= all,a hide local noconvert array-unique`,
  ['jobs'],
);

const FORMATS = {
  usual: '%.18i %.9P %.8j %.8u %.2t %.10M %.6D %R',
  long: '%.18i %.9P %.8j %.8u %.8T %.10M %.9l %.6D %R',
  start: '%.18i %.9P %.8j %.8u %.2t %.19S %.6D %20Y %R',
};

const NULL = '(null)';
const startOf = ({ head, expectedStart }: Job) => head.started_at ?? head.not_before ?? expectedStart;
const timeOr = (time: string | number | null, otherwise: string) => (time ? formatTime(time) : otherwise);
const limitLess = ({ head: { time_limit } }: Job, used: number) =>
  time_limit ? formatDuration(Math.max(time_limit - used, 0), 'short') : 'UNLIMITED';
const showsReason = (job: Job) => job.state === 'PENDING' || job.reason !== 'None';

function endOf(job: Job): string {
  const [start, limit] = [startOf(job), job.head.time_limit];
  return timeOr(job.endedAt ?? (start && limit && Date.parse(start) + limit * 1000), start ? 'NONE' : 'N/A');
}

const FIELDS: Field<Job>[] = [
  ['jobarrayid', 'i', 'JOBID', (job) => job.id],
  ['jobid', 'A', 'JOBID', ({ head, isFolded }) => (isFolded ? head.array_number : head.job_number)],
  ['arrayjobid', 'F', 'ARRAY_JOB_ID', (job) => job.head.array_number],
  ['arraytaskid', 'K', 'ARRAY_TASK_ID', (job) => job.indexList || 'N/A'],
  ['name', 'j', 'NAME', (job) => job.name],
  ['statecompact', 't', 'ST', (job) => STATES[job.queueState]],
  ['state', 'T', 'STATE', (job) => job.queueState],
  ['timeused', 'M', 'TIME', (job) => formatDuration(job.elapsed, 'short')],
  ['timelimit', 'l', 'TIME_LIMIT', (job) => limitLess(job, 0)],
  ['timeleft', 'L', 'TIME_LEFT', (job) => limitLess(job, job.elapsed)],
  ['numnodes', 'D', 'NODES', (job) => job.nodes.length],
  ['numcpus', 'C', 'CPUS', (job) => job.cpus],
  ['mincpus', 'c', 'MIN_CPUS', (job) => job.details.cpus_per_task ?? 1],
  ['cpus-per-task', '', 'CPUS_PER_TASK', (job) => job.details.cpus_per_task ?? 1],
  ['numtasks', '', 'TASKS', (job) => job.details.tasks ?? 1],
  ['minmemory', 'm', 'MIN_MEMORY', (job) => formatMemory(job.head.ram)],
  ['nodelist', 'N', 'NODELIST', (job) => job.nodeList],
  ['reasonlist', 'R', 'NODELIST(REASON)', (job) => (showsReason(job) ? `(${job.reason})` : job.nodeList)],
  ['reason', 'r', 'REASON', (job) => job.reason],
  ['partition', 'P', 'PARTITION', (job) => job.partition],
  ['username', 'u', 'USER', (job) => job.user],
  ['userid', 'U', 'UID', (job) => job.details.uid ?? 'N/A'],
  ['comment', 'k', 'COMMENT', (job) => job.details.comment ?? NULL],
  ['dependency', 'E', 'DEPENDENCY', (job) => (job.reason === 'Dependency' && job.details.dependency) || NULL],
  ['workdir', 'Z', 'WORK_DIR', (job) => job.details.work_dir ?? NULL],
  ['command', 'o', 'COMMAND', (job) => job.details.command ?? NULL],
  ['stdout', '', 'STDOUT', (job) => filePathOf(job, 'output')],
  ['stderr', '', 'STDERR', (job) => filePathOf(job, 'error')],
  ['starttime', 'S', 'START_TIME', (job) => timeOr(startOf(job), 'N/A')],
  ['endtime', 'e', 'END_TIME', endOf],
  ['submittime', 'V', 'SUBMIT_TIME', (job) => formatTime(job.head.created_at)],
  ['tres-per-node', 'b', 'TRES_PER_NODE', ({ head }) => (head.gpus ? `gres:gpu:${head.gpus}` : 'N/A')],
  ['gres', '', 'TRES_PER_NODE', ({ head }) => (head.gpus ? `gres:gpu:${head.gpus}` : 'N/A')],
  ['tres-alloc', '', 'TRES_ALLOC', (job) => job.resources],
  ['tres', '', 'TRES_ALLOC', (job) => job.resources],
  ['batchhost', 'B', 'EXEC_HOST', (job) => job.runners[0] ?? 'n/a'],
  ['prioritylong', 'Q', 'PRIORITY', (job) => job.head.priority ?? 0],
  ['priority', 'p', 'PRIORITY', (job) => ((job.head.priority ?? 0) / 1000).toFixed(14)],
  ['restartcnt', '', 'RESTART_COUNT', (job) => Math.max(job.head.attempt - 1, 0)],
  ['exit_code', '', 'EXIT_CODE', (job) => job.exitCode],
  ['cluster', '', 'CLUSTER', () => CLUSTER],
  ['qos', 'q', 'QOS', () => 'normal'],
  ['nice', 'y', 'NICE', () => 0],
  ['account', 'a', 'ACCOUNT', () => NULL],
  ['groupname', 'g', 'GROUP', () => NULL],
  ['feature', 'f', 'FEATURES', () => NULL],
  ['reservation', 'v', 'RESERVATION', () => NULL],
  ['licenses', 'W', 'LICENSES', () => NULL],
  ['schednodes', 'Y', 'SCHEDNODES', () => NULL],
  ['reqnodes', 'n', 'REQ_NODES', () => ''],
  ['excnodes', 'x', 'EXC_NODES', () => ''],
  ['mintmpdisk', 'd', 'MIN_TMP_DISK', () => 0],
  ['stepid', '', 'STEPID', (job) => job.id],
  ['eligibletime', '', 'ELIGIBLE_TIME', ({ head }) => formatTime(head.not_before ?? head.created_at)],
  ['requeue', '', 'REQUEUE', (job) => Number(job.details.requeue ?? 0)],
  ['stdin', '', 'STDIN', (job) => job.details.input ?? '/dev/null'],
  ['groupid', 'G', 'GROUP', () => 'N/A'],
  ['wckey', 'w', 'WCKEY', () => NULL],
  ['oversubscribe', 'h', 'OVER_SUBSCRIBE', () => 'OK'],
  ['contiguous', 'O', 'CONTIGUOUS', () => 0],
  ['corespec', 'X', 'CORE_SPEC', () => 'N/A'],
  ['sockets', 'H', 'SOCKETS_PER_NODE', () => '*'],
  ['cores', 'I', 'CORES_PER_SOCKET', () => '*'],
  ['threads', 'J', 'THREADS_PER_CORE', () => '*'],
  ['tres-per-job', '', 'TRES_PER_JOB', () => 'N/A'],
  ['tres-per-task', '', 'TRES_PER_TASK', () => 'N/A'],
  ['sct', 'z', 'S:C:T', () => '*:*:*'],
];

runCommand('squeue', async (words) => {
  const { options, operands } = parser.parse(words);
  if (parser.answersItself(options, '[OPTIONS]')) return 0;
  if (operands.length > 0) throw new SlurmError(`Unrecognized option: ${operands[0]}`);
  const style = isSet(options, 'start') ? 'start' : isSet(options, 'long') ? 'long' : 'usual';
  const { SQUEUE_FORMAT, SQUEUE_FORMAT2, SQUEUE_SORT } = process.env;
  const long = options.Format ?? (options.format || style !== 'usual' ? undefined : SQUEUE_FORMAT2);
  const columns = long
    ? parseLongFormat(long, FIELDS)
    : parseFormat(options.format ?? ((style === 'usual' && SQUEUE_FORMAT) || FORMATS[style]), FIELDS);
  const usualStates = style === 'start' ? ['PD'] : ['PD', 'R', 'S', 'CG'];
  const states = parseStates(listOf(options.states) ?? usualStates);
  const list = options.jobs ?? options.job;
  const ids = list === undefined ? undefined : parseJobIds(list, 'Invalid job id:');

  const selection = selectionOf(options);
  const query = { mine: selection.mine, since: new Date(Date.now() - MIN_JOB_AGE * 1000) };
  const found = await (ids ? fetchJobsById(ids, query) : fetchJobs(query));
  if (ids?.length === 1 && found.length === 0)
    throw new SlurmError('slurm_load_jobs error: Invalid job id specified', 1, true);
  const chosen = found.filter((job) => passes(job, selection) && (states?.includes(job.queueState) ?? true));
  const jobs = isSet(options, 'array') ? chosen : foldArrays(chosen);
  if (columns.some(({ field }) => field?.[0] === 'starttime')) await addExpectedStarts(jobs);
  jobs.sort(sortingOf(options.sort ?? SQUEUE_SORT ?? (style === 'start' ? 'S' : 'P,t,-p'), FIELDS));

  const hasHeading = !isSet(options, 'noheader');
  print([...(style === 'long' && hasHeading ? [formatNow()] : []), ...tableOf(columns, jobs, hasHeading)]);
  return 0;
});

async function addExpectedStarts(jobs: readonly Job[]): Promise<void> {
  if (!jobs.some(({ head }) => head.status === 'queued')) return;
  const { items } = await api().json<Queue>('GET', '/berth/v1/queue', PATIENCE);
  const starts = new Map(items.map((item) => [item.request_uuid, item.expected_start]));
  for (const job of jobs) job.expectedStart = (job.head.uuid && starts.get(job.head.uuid)) || null;
}
