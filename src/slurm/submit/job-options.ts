import { SlurmError, say } from '../command.js';
import { isSet, OptionParser, type Options } from '../options.js';

const namesIn = (table: string) =>
  table
    .trim()
    .split(/\s+/)
    .map((word) => word.replace(/[,=?].*/, ''));

const HONOURED = `job-name,J= output,o= error,e= input,i= open-mode= chdir,D= time,t= partition,p= nodes,N= ntasks,n=
  ntasks-per-node= tasks-per-node= ntasks-per-gpu= cpus-per-task,c= cpus-per-gpu= mincpus= mem= mem-per-cpu= mem-per-gpu=
  gres= gpus,G= gpus-per-node= gpus-per-task= exclusive? overcommit,O dependency,d= signal= export= nodelist,w= exclude,x=
  constraint,C= begin,b= hold,H nice? comment= mail-type= mail-user= quiet,Q verbose,v test-only container-image=
  container-mounts= container-workdir= container-env= container-mount-home no-container-mount-home
  no-container-entrypoint no-container-remap-root container-writable`;
const OF_SBATCH = 'array,a= wrap= parsable wait,W requeue no-requeue';
const OF_SRUN =
  'label,l pty jobid= overlap exact whole kill-on-bad-exit,K? unbuffered,u mpi= cpu-bind= cpu_bind= preserve-env,E';

/** These choose an account, tune the placement or ask for records. A job gives the same result without them. */
const IGNORED = `account,A= qos,q= wckey= reservation= clusters,M= cluster-constraint= licenses,L= priority= time-min= tmp=
  prefer= hint= distribution,m= mem-bind= gpu-bind= gres-flags= cpu-freq= gpu-freq= threads-per-core= cores-per-socket=
  sockets-per-node= ntasks-per-core= ntasks-per-socket= extra-node-info,B= core-spec,S= thread-spec= contiguous spread-job
  switches= use-min-nodes oversubscribe,s no-kill,k? network= power= profile= acctg-freq= mcs-label= delay-boot= propagate?
  container-name= container-readonly`;
const IGNORED_BY_SBATCH = 'get-user-env? wait-all-nodes= kill-on-invalid-dep= ignore-pbs';
const IGNORED_BY_SRUN =
  'wait,W= slurmd-debug= quit-on-interrupt disable-status,X resv-ports? threads,T= accel-bind= msg-timeout=';

/** These would change what the job does, or when it may run. */
const REFUSED = `deadline= export-file= nodefile,F= gpus-per-socket= uid= gid= reboot bb= bbf= container= container-save=
  container-entrypoint container-remap-root`;
const REFUSED_BY_SRUN =
  'multi-prog prolog= epilog= task-prolog= task-epilog= bcast? het-group= relative,r= immediate,I? x11?';

const ignored = namesIn(`${IGNORED} ${IGNORED_BY_SBATCH} ${IGNORED_BY_SRUN}`);
const refused = namesIn(`${REFUSED} ${REFUSED_BY_SRUN}`);

export const UNLISTED = {
  sbatch: [...ignored.filter((name) => name !== 'wait'), ...refused],
  srun: [...ignored, ...refused],
};

export const parserOf = (command: 'sbatch' | 'srun') =>
  new OptionParser(
    command,
    command === 'sbatch'
      ? `${HONOURED} ${OF_SBATCH} ${IGNORED} ${IGNORED_BY_SBATCH} ${REFUSED}`
      : `${HONOURED} ${OF_SRUN} ${IGNORED} ${IGNORED_BY_SRUN} ${REFUSED} ${REFUSED_BY_SRUN}`,
    ['mail-type'],
  );

export const unsupported = (what: string, advice?: string) =>
  new SlurmError(`${what} is not supported by Berth${advice ? `; ${advice}` : ''}`);

/** Refuses what cannot be honoured, and returns the options that have no effect. */
export function checkOptions(options: Options, command: 'sbatch' | 'srun'): string[] {
  const fatal = refused.find((name) => isSet(options, name));
  if (fatal) throw unsupported(`--${fatal}`);
  if (options.mpi && options.mpi !== 'none')
    throw unsupported(`--mpi=${options.mpi}`, 'start the ranks with mpirun on one node, or with torchrun');
  return UNLISTED[command].filter((name) => isSet(options, name)).map((name) => `--${name}`);
}

/** It has no digits, since some clients read both streams and take the only number for the job's id. */
export function noticeOf(withoutEffect: readonly string[], options: Options): void {
  if (withoutEffect.length > 0 && !isSet(options, 'quiet')) say(`ignored by Berth: ${withoutEffect.join(', ')}`);
}

/** Options of which a later source's choice replaces an earlier source's. */
const ALTERNATIVES = [
  ['mem', 'mem-per-cpu', 'mem-per-gpu'],
  ['requeue', 'no-requeue'],
  ['cpus-per-task', 'cpus-per-gpu'],
];

export function mergeOptions(...sources: Options[]): Options {
  const merged: Options = {};
  for (const { 'tasks-per-node': perNode, ...source } of sources) {
    for (const names of ALTERNATIVES)
      if (names.some((name) => isSet(source, name))) for (const name of names) delete merged[name];
    Object.assign(merged, perNode && { 'ntasks-per-node': perNode }, source);
  }
  return merged;
}

const OF_VARIABLE = {
  JOB_NAME: 'job-name',
  PARTITION: 'partition',
  TIMELIMIT: 'time',
  MEM_PER_NODE: 'mem',
  MEM_PER_CPU: 'mem-per-cpu',
  MEM_PER_GPU: 'mem-per-gpu',
  CPUS_PER_GPU: 'cpus-per-gpu',
  GRES: 'gres',
  GPUS: 'gpus',
  GPUS_PER_NODE: 'gpus-per-node',
  GPUS_PER_TASK: 'gpus-per-task',
  CONSTRAINT: 'constraint',
  ARRAY_INX: 'array',
  OUTPUT: 'output',
  ERROR: 'error',
  OPEN_MODE: 'open-mode',
  EXPORT: 'export',
  SIGNAL: 'signal',
  EXCLUSIVE: 'exclusive',
  REQUEUE: 'requeue',
  NO_REQUEUE: 'no-requeue',
  WAIT: 'wait',
};

/** The options that `SBATCH_*` variables give. */
export function optionsOfEnvironment(): Options {
  const given = Object.entries(OF_VARIABLE).map(([variable, name]) => [name, process.env[`SBATCH_${variable}`]]);
  return Object.fromEntries(given.filter(([, value]) => value !== undefined));
}
