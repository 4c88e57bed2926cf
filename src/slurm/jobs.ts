import type { FailureKind } from '../model/requests/failure.js';
import type { Numbered } from '../model/requests/numbers.js';
import type { WaitingKind } from '../model/requests/waiting.js';
import { fetchNumbered, type JobQuery } from './api.js';
import { SlurmError } from './command.js';
import { compressHosts, formatIndexes, parseIndexes, sum } from './ranges.js';
import { formatMemory } from './values.js';

/** The partition that holds every runner. */
export const DEFAULT_PARTITION = 'all';
export const CLUSTER = 'berth';
/** For how many seconds `squeue -t all` still lists a job that has ended. */
export const MIN_JOB_AGE = 300;

/** What a request keeps under `properties.slurm`, only to show it again. */
export interface Details {
  tasks: number;
  cpus_per_task: number;
  work_dir: string;
  is_batch: boolean;
  requeue: boolean;
  /** Its priority when it is not held. */
  priority: number;
  uid: number;
  command?: string | undefined;
  output?: string | undefined;
  error?: string | undefined;
  input?: string | undefined;
  comment?: string | undefined;
  dependency?: string | undefined;
}

/** Each state with its short form. */
export const STATES = {
  PENDING: 'PD',
  RUNNING: 'R',
  SUSPENDED: 'S',
  COMPLETING: 'CG',
  COMPLETED: 'CD',
  CANCELLED: 'CA',
  FAILED: 'F',
  TIMEOUT: 'TO',
  NODE_FAIL: 'NF',
  DEADLINE: 'DL',
  OUT_OF_MEMORY: 'OOM',
};
export type State = keyof typeof STATES;
/** Slurm's other states, which a query may name, and no job here has. */
const UNUSED_STATES =
  /^(PREEMPTED|PR|BOOT_FAIL|BF|CONFIGURING|CF|RESIZING|RS|REQUEUE(D|_FED|_HOLD)|R[QFHVD]|REVOKED|RESV_DEL_HOLD|SIGNALING|SI|SPECIAL_EXIT|SE|STAGE_OUT|SO|STOPPED|ST)$/;

const STATE_OF_FAILURE: Partial<Record<FailureKind, State>> = {
  time_limit: 'TIMEOUT',
  out_of_memory: 'OUT_OF_MEMORY',
  runner: 'NODE_FAIL',
  docker: 'NODE_FAIL',
  dependency: 'CANCELLED',
  cancelled: 'CANCELLED',
  killed: 'CANCELLED',
  idle: 'CANCELLED',
  expired: 'DEADLINE',
};

const REASON_OF_WAIT: Partial<Record<WaitingKind, string>> = {
  dependency: 'Dependency',
  numbered_jobs: 'Dependency',
  array_limit: 'JobArrayTaskLimit',
  start_time: 'BeginTime',
  retry: 'BeginTime',
  resources: 'Resources',
  room_for_nodes: 'Resources',
  other_nodes: 'Resources',
  address: 'Resources',
  larger_job: 'Priority',
  quota: 'AssocMaxJobsLimit',
  runner: 'ReqNodeNotAvail',
  unfit: 'BadConstraints',
};

const REASON_OF_STATE: Partial<Record<State, string>> = {
  FAILED: 'NonZeroExitCode',
  TIMEOUT: 'TimeLimit',
  OUT_OF_MEMORY: 'OutOfMemory',
  NODE_FAIL: 'NodeDown',
};

/** A job as Slurm sees it: the requests that share a number. It may also stand for an array's waiting jobs. */
export class Job {
  readonly head: Numbered;
  readonly details: Partial<Details>;
  readonly state: State;
  /** The array indexes that this line stands for. */
  readonly indexes: number[];
  isFolded = false;
  expectedStart: string | null = null;

  constructor(readonly nodes: readonly [Numbered, ...Numbered[]]) {
    [this.head] = nodes;
    this.details = (this.head.properties.slurm ?? {}) as Partial<Details>;
    this.indexes = this.head.array_index === null ? [] : [this.head.array_index];
    this.state = this.stateOfNodes();
  }

  get hasEnded(): boolean {
    return this.nodes.every(({ outcome }) => outcome);
  }

  /** A job that has been told to stop is still COMPLETING in the queue, while the accounts already show its end. */
  get queueState(): State {
    return this.nodes.some(({ stopping, started_at }) => stopping && started_at) ? 'COMPLETING' : this.state;
  }

  get reason(): string {
    const { status, waiting_kind, failure_kind } = this.head;
    if (failure_kind === 'dependency') return 'DependencyNeverSatisfied';
    if (this.state !== 'PENDING') return REASON_OF_STATE[this.state] ?? 'None';
    return status === 'held' ? 'JobHeldUser' : (waiting_kind && REASON_OF_WAIT[waiting_kind]) || 'None';
  }

  /** As in `13`, `13_2` or `13_[3-9%2]`. */
  get id(): string {
    const { job_number, array_number } = this.head;
    if (this.indexes.length === 0) return String(job_number);
    return `${array_number}_${this.isFolded ? `[${this.indexList}]` : this.indexList}`;
  }

  get indexList(): string {
    return formatIndexes(this.indexes, this.isFolded ? this.head.array_limit : null);
  }

  get name(): string {
    return this.head.name ?? (this.head.uuid ? '(null)' : 'private');
  }

  get user(): string {
    return this.head.account ?? this.head.user;
  }

  get partition(): string {
    return this.head.partitions.join() || DEFAULT_PARTITION;
  }

  get runners(): string[] {
    return this.head.started_at ? [...new Set(this.nodes.flatMap(({ runner }) => runner ?? []))] : [];
  }

  get nodeList(): string {
    return compressHosts(this.runners);
  }

  get cpus(): number {
    return Math.ceil(sum(this.nodes.map(({ vcpus }) => vcpus)));
  }

  get endedAt(): string | null {
    return this.hasEnded ? (this.head.finished_at ?? this.head.modified_at) : null;
  }

  get elapsed(): number {
    const secondOf = (time: string | null) => Math.floor((time ? Date.parse(time) : Date.now()) / 1000);
    return this.head.started_at ? Math.max(secondOf(this.endedAt) - secondOf(this.head.started_at), 0) : 0;
  }

  /** As `CODE:SIGNAL`. A job that failed before its script ran has the code 1. */
  get exitCode(): string {
    if (this.state === 'OUT_OF_MEMORY') return '0:125';
    return `${this.state === 'FAILED' ? this.head.exit_code || 1 : 0}:0`;
  }

  get resources(): string {
    const total = (field: 'ram' | 'gpus') => sum(this.nodes.map((node) => node[field]));
    const gpus = total('gpus') > 0 ? `gres/gpu=${total('gpus')},` : '';
    return `cpu=${this.cpus},${gpus}mem=${formatMemory(total('ram'))},node=${this.nodes.length}`;
  }

  private stateOfNodes(): State {
    const { status, started_at } = this.head;
    if (!this.hasEnded) return started_at ? (status === 'paused' ? 'SUSPENDED' : 'RUNNING') : 'PENDING';
    const kinds = this.nodes.flatMap(({ failure_kind }) => failure_kind ?? []);
    const cause = kinds.find((kind) => kind !== 'peer') ?? kinds[0];
    return cause ? (STATE_OF_FAILURE[cause] ?? 'FAILED') : 'COMPLETED';
  }
}

export async function fetchJobs(query: JobQuery): Promise<Job[]> {
  const byNumber = new Map<number, [Numbered, ...Numbered[]]>();
  for (const node of await fetchNumbered(query)) {
    if (!byNumber.get(node.job_number)?.push(node)) byNumber.set(node.job_number, [node]);
  }
  return [...byNumber.values()].map((nodes) => new Job(nodes));
}

/** Makes one line of the jobs of an array that have never started, and are in the same state. */
export function foldArrays(jobs: readonly Job[]): Job[] {
  const folded = new Map<string, Job>();
  return jobs.filter((job) => {
    if (job.indexes.length === 0 || job.head.started_at || job.head.attempt > 1) return true;
    const key = `${job.head.array_number}/${job.state}/${job.head.status === 'held'}`;
    const first = folded.get(key);
    first?.indexes.push(...job.indexes);
    if (!first) folded.set(key, Object.assign(job, { isFolded: true }));
    return !first;
  });
}

/** `13`, `13_2`, `13_[1-4]` or `13.0`. */
export interface JobId {
  text: string;
  number: number;
  indexes: number[] | undefined;
  step: string | undefined;
}

/** Splits at commas and spaces, except within brackets. `complaint` is the start of the error for a malformed one. */
export function parseJobIds(list: string, complaint: string): JobId[] {
  return (list.match(/(?:[^,\s[]|\[[^\]]*\]?)+/g) ?? []).map((text) => {
    const [, number, tasks, step] = /^0*([1-9]\d{0,14})(?:_([^.]+))?(?:\.(\w+))?$/.exec(text) ?? [];
    const indexes = tasks === undefined || tasks === '*' ? undefined : parseIndexes(tasks)?.indexes;
    if (!number || (tasks && tasks !== '*' && !indexes)) throw new SlurmError(`${complaint} ${text}`);
    return { text, number: Number(number), indexes, step };
  });
}

export function isNamedBy({ head }: Job, { number, indexes }: JobId): boolean {
  if (indexes) return head.array_number === number && indexes.includes(head.array_index ?? -1);
  return head.job_number === number || head.array_number === number;
}

export async function fetchJobsById(ids: readonly JobId[], query: JobQuery = {}): Promise<Job[]> {
  const jobs = await fetchJobs({ ...query, numbers: ids.map(({ number }) => number) });
  return jobs.filter((job) => ids.some((id) => isNamedBy(job, id)));
}

/** Undefined stands for all states. */
export function parseStates(list: string[] | undefined): State[] | undefined {
  if (!list || list.some((word) => word.toLowerCase() === 'all')) return undefined;
  return list.flatMap((word) => {
    const found = Object.entries(STATES).find((names) => names.includes(word.toUpperCase()));
    if (!found && !UNUSED_STATES.test(word.toUpperCase())) throw new SlurmError(`Invalid job state specified: ${word}`);
    return found ? (found[0] as State) : [];
  });
}

export interface JobFilter {
  users?: string[] | undefined;
  names?: string[] | undefined;
  partitions?: string[] | undefined;
  runners?: string[] | undefined;
}

export function passes(job: Job, { users, names, partitions, runners }: JobFilter): boolean {
  const shares = (wanted: string[] | undefined, own: readonly unknown[]) =>
    !wanted || wanted.some((one) => own.includes(one));
  return (
    shares(users, [job.head.account, job.head.user, String(job.details.uid)]) &&
    shares(names, [job.head.name]) &&
    shares(partitions, job.partition.split(',')) &&
    shares(runners, job.runners)
  );
}
