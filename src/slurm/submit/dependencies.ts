import type { NumberWait } from '../../model/requests/numbers.js';
import { fetchJobs, fetchJobsById, isNamedBy, type Job, parseJobIds } from '../jobs.js';
import { submissionFailed } from './allocation.js';
import { unsupported } from './job-options.js';

const UNTIL: Record<string, NumberWait['until']> = {
  after: 'started',
  afterany: 'ended',
  afterok: 'succeeded',
  afternotok: 'failed',
  aftercorr: 'succeeded',
};

/** Reads `--dependency`, and returns what the job with a given array index waits for. */
export async function waitsOf(
  spec: string | undefined,
  name: string,
  number: number,
): Promise<(index: number | undefined) => NumberWait[]> {
  if (!spec || spec === '0') return () => [];
  if (spec.includes('?')) throw unsupported('--dependency with "?"', 'a job waits for all of its dependencies');
  if (spec.includes('+')) throw unsupported('--dependency with a delay');
  const problem = (why: string) => submissionFailed(`Job dependency problem: ${why}`);
  const forAll: NumberWait[] = [];
  const corresponding: Job[] = [];
  let kind = 'afterany';
  for (const clause of spec.split(',')) {
    if (clause === 'singleton') {
      const earlier = (await fetchJobs({ mine: true, name })).filter(({ head }) => head.job_number < number);
      forAll.push(...rangesOf(earlier, 'ended'));
      continue;
    }
    // Bare ids go on with the kind before them.
    const parts = clause.split(':');
    if (!/^\d/.test(clause)) kind = String(parts.shift());
    const until = Object.hasOwn(UNTIL, kind) ? UNTIL[kind] : undefined;
    if (!until || parts.length === 0 || parts.includes('')) throw problem(`cannot read "${clause}"`);
    const ids = parseJobIds(parts.join(), 'Batch job submission failed: Job dependency problem: cannot read');
    const jobs = await fetchJobsById(ids, { mine: true });
    for (const id of ids) {
      const named = jobs.filter((job) => isNamedBy(job, id));
      if (named.length === 0) throw problem(`you have no job ${id.text}`);
      if (kind === 'aftercorr' && named[0]?.indexes.length) corresponding.push(...named);
      else forAll.push(...rangesOf(named, until));
    }
  }
  return (index) => {
    const own = corresponding.filter(({ head }) => index === undefined || head.array_index === index);
    return [...forAll, ...rangesOf(own, 'succeeded')];
  };
}

/** Joins the neighbours of one array. */
function rangesOf(jobs: readonly Job[], until: NumberWait['until']): NumberWait[] {
  const waits: NumberWait[] = [];
  for (const [at, { head }] of jobs.entries()) {
    const wait = waits.at(-1);
    if (wait?.last === head.job_number - 1 && jobs[at - 1]?.head.array_number === head.array_number) wait.last += 1;
    else waits.push({ first: head.job_number, last: head.job_number, until });
  }
  return waits;
}
