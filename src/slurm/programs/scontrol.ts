import { readFileSync } from 'node:fs';
import { messageOf } from '../../model/refusal.js';
import { api, changeRequest, fetchSite, steer } from '../api.js';
import { print, runCommand, SLURM_VERSION, SlurmError } from '../command.js';
import { describeConfig, describeJob, describeNode, describePartition } from '../descriptions.js';
import { fetchJobs, fetchJobsById, foldArrays, isNamedBy, type Job, parseJobIds } from '../jobs.js';
import { partitionsOf } from '../nodes.js';
import { isSet, OptionParser } from '../options.js';
import { compressHosts, expandHosts } from '../ranges.js';

const parser = new OptionParser('scontrol', 'oneliner,o details,d all,a quiet,Q verbose,v clusters,M= local');
const SYNOPSIS = `show job|node|partition|config|hostnames|hostlist [NAME]
       scontrol hold|release|requeue|requeuehold|suspend|resume JOB...
       scontrol update JobId=JOB JobName=NAME
       scontrol ping`;

const bare = (message: string) => new SlurmError(message, 1, true);
const requests = (job: Job) => job.nodes.map(({ uuid }) => String(uuid));

async function setPriority(job: Job, priority: number): Promise<void> {
  for (const uuid of requests(job)) await changeRequest(uuid, { priority });
}

function requireRequeue(job: Job): void {
  if (!job.details.is_batch) throw new Error('Only batch jobs are accepted or processed');
  if (!job.details.requeue) throw new Error('Requested operation is presently disabled');
}

async function freeze(job: Job, verb: 'pause' | 'resume'): Promise<void> {
  if (job.state === 'PENDING') throw new Error('Job is pending execution');
  for (const uuid of requests(job)) await steer(uuid, verb);
}

const ACTIONS: Record<string, (job: Job) => Promise<void>> = {
  // Berth stops a running job at priority 0, where Slurm lets it run on.
  hold: async (job) => (job.state === 'PENDING' ? setPriority(job, 0) : undefined),
  uhold: async (job) => ACTIONS.hold?.(job),
  release: async (job) => (job.head.priority === 0 ? setPriority(job, job.details.priority ?? 1) : undefined),
  suspend: (job) => freeze(job, 'pause'),
  resume: (job) => freeze(job, 'resume'),
  async requeue(job) {
    requireRequeue(job);
    if (job.state !== 'PENDING')
      await api().json('POST', `/berth/v1/jobs/${job.head.uuid}/requeue`, { retryTimeoutMs: 0 });
  },
  async requeuehold(job) {
    requireRequeue(job);
    await setPriority(job, 0);
  },
};

runCommand('scontrol', async (words) => {
  const { options, operands } = parser.parse(words);
  if (parser.answersItself(options, SYNOPSIS)) return 0;
  const [typed = '', ...rest] = operands;
  const keyword = typed.toLowerCase();
  const action = Object.hasOwn(ACTIONS, keyword) ? ACTIONS[keyword] : undefined;
  if (action) return forEachJob(rest.join(' ').replace(/\bjob(id)?=/gi, ''), action);
  if (keyword === 'update') return update(rest);
  if (keyword === 'version') print([SLURM_VERSION]);
  else if (keyword === 'ping')
    print([await fetchSite().then(() => `Slurmctld(primary) at ${api().connection.url} is UP`)]);
  else if (keyword.length > 2 && 'show'.startsWith(keyword)) {
    const [, kind = '', name] = /^(\w*)(?:[= ](.*))?$/s.exec(rest.join(' ')) ?? [];
    print(await show(kind.toLowerCase(), name, isSet(options, 'oneliner')));
  } else throw bare(`invalid keyword: ${typed}`);
  return 0;
});

async function forEachJob(list: string, action: (job: Job) => Promise<void>): Promise<number> {
  const ids = parseJobIds(list, 'Invalid job id specified for job');
  if (ids.length === 0) throw bare('too few arguments');
  const jobs = await fetchJobsById(ids);
  const errors: string[] = [];
  for (const id of ids) {
    const named = jobs.filter((job) => isNamedBy(job, id));
    const unfinished = named.filter(({ hasEnded }) => !hasEnded);
    if (unfinished.length === 0)
      errors.push(`${named.length > 0 ? 'Job has already finished' : 'Invalid job id specified'} for job ${id.text}`);
    for (const job of unfinished) {
      if (!job.head.uuid) errors.push(`Access/permission denied for job ${job.id}`);
      else await action(job).catch((error) => errors.push(`${messageOf(error)} for job ${job.id}`));
    }
  }
  if (errors.length > 0) throw bare(errors.join('\n'));
  return 0;
}

function update(pairs: string[]): Promise<number> {
  const given = new Map(pairs.map((pair) => [pair.replace(/=.*/s, '').toLowerCase(), pair.replace(/^[^=]*=?/, '')]));
  const [ids, name] = [given.get('jobid') ?? given.get('job'), given.get('jobname') ?? given.get('name')];
  const other = pairs.find((pair) => !/^(job|jobid|jobname|name)=/i.test(pair))?.replace(/=.*/s, '');
  if (other || !ids || !name)
    throw new SlurmError(`Berth cannot update ${other ?? 'that'}; it takes JobId=JOB JobName=NAME`);
  return forEachJob(ids, async (job) => {
    for (const uuid of requests(job)) await changeRequest(uuid, { name });
  });
}

async function show(kind: string, name: string | undefined, isOneLine: boolean): Promise<string[]> {
  const records = (all: string[][]) =>
    all.flatMap((lines) => (isOneLine ? lines.join(' ') : [lines.join('\n   '), '']));
  const is = (word: string, least: number) => kind.length >= least && word.startsWith(kind);
  if (is('hostnames', 5) || is('hostlistsorted', 5)) return showHosts(kind, name);
  if (is('config', 3)) return describeConfig();
  if (is('jobs', 1) || kind === 'jobid') {
    const jobs = await (name ? fetchJobsById(parseJobIds(name, 'Invalid job id')) : fetchJobs({}));
    if (name && jobs.length === 0) throw bare('slurm_load_jobs error: Invalid job id specified');
    return jobs.length > 0 ? records(foldArrays(jobs).map(describeJob)) : ['No jobs in the system'];
  }
  if (!is('nodes', 1) && !is('partitions', 1)) throw bare(`invalid entity:${kind} for keyword:show`);
  const site = await fetchSite();
  const found = is('nodes', 1)
    ? site.runners.filter((runner) => !name || expandHosts(name).includes(runner.name)).map(describeNode)
    : [...partitionsOf(site)]
        .filter(([own]) => !name || own === name)
        .map(([own, runners]) => describePartition(own, runners, site));
  if (name && found.length === 0) throw bare(`${is('nodes', 1) ? 'Node' : 'Partition'} ${name} not found`);
  return records(found);
}

function showHosts(kind: string, given: string | undefined): string[] {
  const list = given?.startsWith('/') ? readFileSync(given, 'utf8') : (given ?? process.env.SLURM_JOB_NODELIST);
  if (!list) throw new SlurmError('host list is empty', 0);
  const hosts = expandHosts(list);
  if (kind.startsWith('hostn')) return hosts;
  return [
    compressHosts(kind === 'hostlistsorted' ? hosts.sort(new Intl.Collator('en', { numeric: true }).compare) : hosts),
  ];
}
