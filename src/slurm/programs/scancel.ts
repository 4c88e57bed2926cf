import { messageOf } from '../../model/refusal.js';
import { steer } from '../api.js';
import { runCommand, SlurmError, say } from '../command.js';
import { fetchJobs, fetchJobsById, isNamedBy, type Job, parseJobIds, parseStates, passes } from '../jobs.js';
import { isSet, listOf, OptionParser, type Options } from '../options.js';
import { selectionOf } from '../selection.js';
import { askJob } from '../sessions.js';
import { signalOf } from '../values.js';

const parser = new OptionParser(
  'scancel',
  `user,u= me name,n= jobname= state,t= partition,p= nodelist,w= signal,s= batch,b full,f quiet,Q verbose,v hurry,H
  clusters,M= ctld`,
);
const CHOOSING = ['user', 'me', 'name', 'state', 'partition', 'nodelist'];

runCommand('scancel', async (words) => {
  const { options, operands } = parser.parse(words);
  if (parser.answersItself(options, '[OPTIONS] [JOB[_INDEX][.STEP]]...')) return 0;
  options.name ??= options.jobname;
  const signal = options.signal === undefined ? undefined : signalOf(options.signal);
  if (options.signal !== undefined && !signal) throw new SlurmError(`Unknown job signal: ${options.signal}`, 1, true);
  const ids = parseJobIds(operands.join(' '), 'Invalid job id');
  if (ids.length === 0 && !CHOOSING.some((name) => options[name] !== undefined))
    throw new SlurmError('No job identification provided');

  const selection = selectionOf(options);
  const states = parseStates(listOf(options.state));
  // An admin reaches other users' jobs only by naming them, or their user.
  const mine = selection.mine || (ids.length === 0 && !selection.users);
  const unfinished = (await (ids.length > 0 ? fetchJobsById(ids, { mine }) : fetchJobs({ mine }))).filter(
    (job) => !job.hasEnded,
  );
  const errors = ids
    .filter((id) => signal && !unfinished.some((job) => isNamedBy(job, id)))
    .map(({ text }) => `${text}: Invalid job id specified`);
  const chosen = unfinished.filter((job) => passes(job, selection) && (states?.includes(job.state) ?? true));

  // From the last to the first, so that the end of one job does not let a later one start.
  for (const job of chosen.reverse()) {
    const step = ids.find((id) => isNamedBy(job, id))?.step;
    await act(job, signal, step, options).catch((error) => errors.push(`${job.id}: ${messageOf(error)}`));
  }
  if (!isSet(options, 'quiet')) for (const error of errors) say(`error: Kill job error on job id ${error}`);
  return Number(errors.length > 0);
});

async function act(job: Job, signal: NodeJS.Signals | undefined, step: string | undefined, options: Options) {
  if (!job.head.uuid) throw new Error('Access/permission denied');
  if (step === undefined && (!signal || signal === 'SIGKILL')) return steer(job.head.uuid, signal ? 'kill' : 'cancel');
  if (job.state === 'PENDING') throw new Error('Job is pending execution');
  const targets = step ?? (isSet(options, 'full') ? 'all' : isSet(options, 'batch') ? 'batch' : 'steps');
  for (const { uuid, outcome } of job.nodes) {
    if (!outcome && (await askJob(String(uuid), ['signal', signal ?? 'SIGKILL', targets])) !== 0)
      throw new Error('the signal was not delivered');
  }
}
