import { print, printable, runCommand, SlurmError } from '../command.js';
import {
  CLUSTER,
  fetchJobs,
  fetchJobsById,
  foldArrays,
  isNamedBy,
  type Job,
  type JobId,
  parseJobIds,
  parseStates,
  passes,
} from '../jobs.js';
import { isSet, listOf, OptionParser, type Options } from '../options.js';
import { sum } from '../ranges.js';
import { selectionOf } from '../selection.js';
import { formatDuration, formatMemory, formatTime, parseTime } from '../values.js';

const parser = new OptionParser(
  'sacct',
  `jobs,j= user,u= allusers,a name= state,s= partition,r= nodelist,N= starttime,S= endtime,E= allocations,X format,o=
  fields= long,l brief,b helpformat,e noheader,n parsable,p parsable2,P delimiter= units= noconvert array clusters,M=
  allclusters,L accounts,A= duplicates,D local`,
  ['jobs', 'format'],
);

/** A job's own line, or that of its script. */
interface Line {
  job: Job;
  isScript: boolean;
  size(bytes: number): string;
}

type Value = (line: Line) => string | number | null | undefined;

const ofJob =
  (value: Value): Value =>
  (line) =>
    line.isScript ? '' : value(line);
const ofScript =
  (value: Value): Value =>
  (line) =>
    line.isScript ? value(line) : '';
const withStep = (id: string | number, isScript: boolean) => `${id}${isScript ? '.batch' : ''}`;
const timeOf = (time: string | null) => (time ? formatTime(time) : 'Unknown');
const wasStopped = ({ state }: Job) => state === 'CANCELLED' || state === 'TIMEOUT';
const cpuSecondsOf = ({ nodes }: Job) => sum(nodes.map(({ cpu_seconds }) => cpu_seconds ?? 0));
const allocated: Value = ({ job, isScript }) =>
  job.head.started_at ? (isScript ? Math.ceil(job.head.vcpus) : job.cpus) : 0;

function stateOf({ job, isScript }: Line): string {
  if (isScript) return wasStopped(job) ? 'CANCELLED' : job.state;
  const isByUser = job.state === 'CANCELLED' && job.head.outcome === 'cancelled';
  return isByUser ? `CANCELLED by ${job.details.uid ?? 0}` : job.state;
}

/** Each field's width, which is negative if it is aligned to the left, and its value. */
const FIELDS: Record<string, [width: number, value: Value]> = {
  JobID: [-12, ({ job, isScript }) => withStep(job.id, isScript)],
  JobIDRaw: [-12, ({ job, isScript }) => withStep(job.head.job_number, isScript)],
  JobName: [10, ({ job, isScript }) => (isScript ? 'batch' : job.name)],
  Partition: [10, ofJob(({ job }) => job.partition)],
  // Empty, or Snakemake would go on to ask `sacctmgr` about it.
  Account: [10, () => ''],
  AllocCPUS: [10, allocated],
  AllocNodes: [10, ({ job, isScript }) => (isScript ? 1 : job.head.started_at ? job.nodes.length : 0)],
  AllocTRES: [10, ({ job }) => (job.head.started_at ? job.resources : '')],
  Cluster: [10, () => CLUSTER],
  Comment: [14, ofJob(({ job }) => job.details.comment)],
  CPUTime: [10, ({ job }) => formatDuration(job.elapsed * job.cpus)],
  CPUTimeRAW: [10, ({ job }) => job.elapsed * job.cpus],
  DerivedExitCode: [15, ofJob(() => '0:0')],
  Elapsed: [10, ({ job }) => formatDuration(job.elapsed)],
  ElapsedRaw: [10, ({ job }) => job.elapsed],
  Eligible: [19, ({ job: { head } }) => timeOf(head.not_before ?? head.created_at)],
  End: [19, ({ job }) => timeOf(job.endedAt)],
  ExitCode: [8, ({ job, isScript }) => (isScript && wasStopped(job) ? '0:15' : job.exitCode)],
  MaxRSS: [10, ofScript(({ job: { head }, size }) => head.peak_ram && size(head.peak_ram))],
  NCPUS: [10, ({ job }) => job.cpus],
  NNodes: [8, ({ job, isScript }) => (isScript ? 1 : job.nodes.length)],
  NodeList: [15, ({ job, isScript }) => (isScript ? job.runners[0] : job.nodeList || 'None assigned')],
  NTasks: [8, ofScript(() => 1)],
  Priority: [10, ofJob(({ job }) => job.head.priority)],
  QOS: [10, ofJob(() => 'normal')],
  Reason: [22, ofJob(({ job }) => (job.head.started_at ? 'None' : job.reason))],
  ReqCPUS: [8, ({ job }) => job.cpus],
  ReqMem: [10, ofJob(({ job, size }) => size(sum(job.nodes.map(({ ram }) => ram))))],
  ReqNodes: [8, ({ job }) => job.nodes.length],
  ReqTRES: [10, ofJob(({ job }) => job.resources)],
  Start: [19, ({ job }) => (job.hasEnded && !job.head.started_at ? 'None' : timeOf(job.head.started_at))],
  State: [10, stateOf],
  Submit: [19, ({ job }) => timeOf(job.head.created_at)],
  Timelimit: [10, ofJob(({ job: { head } }) => (head.time_limit ? formatDuration(head.time_limit) : 'UNLIMITED'))],
  TimelimitRaw: [10, ofJob(({ job: { head } }) => (head.time_limit ? Math.ceil(head.time_limit / 60) : 'UNLIMITED'))],
  TotalCPU: [10, ({ job }) => formatDuration(cpuSecondsOf(job))],
  UID: [6, ofJob(({ job }) => job.details.uid)],
  User: [9, ofJob(({ job }) => job.user)],
  WorkDir: [20, ofJob(({ job }) => job.details.work_dir)],
};

/** Slurm has these too. Berth does not record them, so they are empty. */
const UNRECORDED = `AdminComment AssocID AveCPU AveCPUFreq AveDiskRead AveDiskWrite AvePages AveRSS AveVMSize Constraints
  ConsumedEnergy ConsumedEnergyRaw Flags GID Group Layout MaxDiskRead MaxDiskWrite MaxPages MaxRSSNode MaxRSSTask MaxVMSize
  MaxVMSizeNode MinCPU Reservation Reserved SubmitLine Suspended SystemCPU TRESUsageInAve TRESUsageInMax TRESUsageInTot
  TRESUsageOutTot UserCPU WCKey`;
for (const name of UNRECORDED.split(/\s+/)) FIELDS[name] = [10, () => ''];

const USUAL_FORMAT = 'JobID,JobName,Partition,Account,AllocCPUS,State,ExitCode';

const LONG_FORMAT =
  'JobID,JobIDRaw,JobName,Partition,MaxRSS,TotalCPU,NTasks,AllocCPUS,Elapsed,State,ExitCode,ReqMem,ReqTRES,AllocTRES';

runCommand('sacct', async (words) => {
  const { options, operands } = parser.parse(words);
  if (parser.answersItself(options, '[OPTIONS]')) return 0;
  if (isSet(options, 'helpformat')) return void print(Object.keys(FIELDS));
  if (operands.length > 0) throw new SlurmError(`Unknown arguments: ${operands.join(' ')}`);
  const usual = isSet(options, 'brief') ? 'JobID,State,ExitCode' : process.env.SACCT_FORMAT || USUAL_FORMAT;
  const columns = (options.format ?? options.fields ?? (isSet(options, 'long') ? LONG_FORMAT : usual))
    .split(/[,\s]+/)
    .filter(Boolean)
    .map(columnOf);
  const ids = options.jobs === undefined ? undefined : parseJobIds(options.jobs, 'Bad job/step specified:');
  const usage = columns.some(({ name }) => name === 'MaxRSS' || name === 'TotalCPU');
  const jobs = await chosenJobs(options, ids, usage);

  const size = sizeFormatOf(options);
  const lines = (isSet(options, 'array') ? jobs : foldArrays(jobs)).flatMap((job) => {
    const steps = ids?.filter((id) => isNamedBy(job, id)).map(({ step }) => step) ?? [undefined];
    const hasScript = job.details.is_batch && job.head.started_at && !isSet(options, 'allocations');
    return [
      ...(steps.includes(undefined) ? [{ job, size, isScript: false }] : []),
      ...(hasScript && (steps.includes(undefined) || steps.includes('batch')) ? [{ job, size, isScript: true }] : []),
    ];
  });
  const rows = lines.map((line) => columns.map(({ value }) => printable(String(value(line) ?? ''))));
  print(layOut(columns, rows, options));
  return 0;
});

function columnOf(spec: string) {
  const [, typed = '', width] = /^(.*?)(?:%(-?\d{1,4}))?$/s.exec(spec) ?? [];
  const matches = Object.entries(FIELDS).filter(([name]) => name.toLowerCase().startsWith(typed.toLowerCase()));
  const found = matches.find(([name]) => name.length === typed.length) ?? matches[0];
  if (!found) throw new SlurmError(`Invalid field requested: "${typed}"`);
  const [name, [usualWidth, value]] = found;
  return { name, width: Number(width ?? 0) || usualWidth, value };
}

async function chosenJobs(options: Options, ids: JobId[] | undefined, usage: boolean): Promise<Job[]> {
  const timeIn = (name: string) => {
    const time = options[name] === undefined ? undefined : parseTime(options[name], true);
    if (options[name] !== undefined && !time) throw new SlurmError(`Invalid time specification: ${options[name]}`);
    return time;
  };
  const [since, until] = [timeIn('starttime') ?? (ids ? undefined : parseTime('today')), timeIn('endtime')];
  const states = parseStates(listOf(options.state));
  const selection = selectionOf(options);
  const mine = selection.mine || !(ids || selection.users || isSet(options, 'allusers'));
  const query = { mine, since, usage, name: selection.names?.length === 1 ? selection.names[0] : undefined };
  return (await (ids ? fetchJobsById(ids, query) : fetchJobs(query))).filter(
    (job) =>
      passes(job, selection) &&
      (states?.includes(job.state) ?? true) &&
      // The clock here may be behind Berth's.
      (!until || options.endtime === 'now' || new Date(job.head.created_at) <= until),
  );
}

function sizeFormatOf({ units }: Options): (bytes: number) => string {
  if (units === undefined) return formatMemory;
  const power = ['K', 'M', 'G', 'T', 'P'].indexOf(units.toUpperCase()) + 1;
  if (power === 0) throw new SlurmError(`Invalid unit type '${units}'. Possible options are 'KMGTP'`);
  return (bytes) => `${(bytes / 1024 ** power).toFixed(2).replace(/\.00$/, '')}${units.toUpperCase()}`;
}

function layOut(columns: { name: string; width: number }[], rows: string[][], options: Options): string[] {
  const headings = isSet(options, 'noheader') ? [] : [columns.map(({ name }) => name)];
  if (isSet(options, 'parsable') || isSet(options, 'parsable2')) {
    const { delimiter = '|' } = options;
    return [...headings, ...rows].map(
      (cells) => cells.join(delimiter) + (isSet(options, 'parsable2') ? '' : delimiter),
    );
  }
  const lineOf = (cells: string[], mark: string) =>
    columns
      .map(({ width }, at) => {
        const [text = '', room] = [cells[at], Math.abs(width)];
        const cut = text.length > room ? text.slice(0, room - mark.length) + mark : text;
        return `${width < 0 ? cut.padEnd(room) : cut.padStart(room)} `;
      })
      .join('');
  const rule = columns.map(({ width }) => '-'.repeat(Math.abs(width)));
  return [
    ...headings.flatMap((cells) => [lineOf(cells, ''), lineOf(rule, '')]),
    ...rows.map((cells) => lineOf(cells, '+')),
  ];
}
