// A trace is `{ machines, jobs }`, with jobs in order of arrival. Times are in seconds, and memory in GiB.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';

const HOUR = 3600;
const SWF_FIELDS = 18;

/** Reads a log in the Standard Workload Format, plain or gzipped. Its machine is one runner, and a processor a core. */
export function readTrace(path) {
  const bytes = readFileSync(path);
  const text = String(bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes);
  const logged = text.split(/\r\n?|\n/).flatMap((line, index) => {
    const content = line.trim();
    if (!content || content.startsWith(';')) return [];
    const fields = content.split(/\s+/).map(Number);
    if (fields.length < SWF_FIELDS || fields.slice(0, SWF_FIELDS).some(Number.isNaN))
      throw new Error(`${path}:${index + 1}: expected ${SWF_FIELDS} numbers, as in the Standard Workload Format`);
    const [, at, , run, given, , , asked, limit, , , user] = fields;
    return { at, run, cores: asked > 0 ? asked : given, limit: limit > 0 ? limit : null, user: `user${user}` };
  });
  const stated = Number(/^\s*;\s*MaxProcs:\s*(\d+)/m.exec(text)?.[1]);
  const cores = stated || logged.reduce((most, job) => Math.max(most, job.cores), 0);
  const hasLimits = logged.some(({ limit }) => limit);
  const jobs = logged
    .filter((job) => job.at >= 0 && job.run > 0 && job.cores > 0 && job.cores <= cores && (job.limit || !hasLimits))
    .map((job) => ({ ...job, run: Math.min(job.run, job.limit ?? job.run), gpus: 0, gib: 1, program: 'job' }))
    .sort((a, b) => a.at - b.at);
  if (jobs.length === 0) throw new Error(`${path}: has no job with a run time and a size`);
  return { machines: [{ cores, gib: cores, gpus: 0 }], jobs };
}

/**
 * Sixteen users on eight machines of eight GPUs. Each user has three programs, with a size and a usual length each, and
 * runs them singly or in sweeps. Half of the programs are run without a time limit.
 */
export function gpuMix({ seed = 1, count = 3000, load = 0.8 } = {}) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const spread = (factor) => factor ** (random() + random() + random() - 1.5);
  const machines = Array.from({ length: 8 }, () => ({ cores: 64, gib: 512, gpus: 8 }));
  const programs = Array.from({ length: 48 }, (_, index) => {
    const gpus = pick([0, 1, 1, 1, 1, 1, 2, 2, 4, 8]);
    const usual = 2 * HOUR * spread(12);
    return {
      ...{ user: `user${Math.floor(index / 3)}`, program: ['train.py', 'eval.py', 'prepare.py'][index % 3], gpus },
      cores: Math.min(Math.max(gpus, 1) * pick([2, 4, 8, 12]), 64),
      gib: Math.min(Math.max(gpus, 1) * pick([16, 32, 64, 96]), 512),
      usual,
      limit: index % 2 === 0 ? Math.ceil((usual * pick([2, 3, 6])) / HOUR) * HOUR : null,
    };
  });
  const jobs = [];
  for (let at = 0; jobs.length < count; at -= Math.log(1 - random())) {
    const { usual, ...job } = pick(programs);
    for (let copies = job.gpus < 2 ? pick([1, 1, 1, 4, 16]) : 1; copies > 0 && jobs.length < count; copies--) {
      const run = random() < 0.1 ? 30 : Math.ceil(usual * spread(2));
      jobs.push({ ...job, at, run: Math.min(run, job.limit ?? run), fails: run === 30 });
    }
  }
  const work = jobs.reduce((sum, job) => sum + job.run * Math.max(job.gpus, job.cores / 8, job.gib / 64), 0);
  const stretch = work / (64 * load) / jobs.at(-1).at;
  return { machines, jobs: jobs.map((job) => ({ ...job, at: Math.round(job.at * stretch) })) };
}

/** Park and Miller's generator, so that a seed always gives the same trace. */
function seeded(seed) {
  let state = seed;
  const next = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  for (let warmUp = 0; warmUp < 5; warmUp++) next();
  return next;
}
