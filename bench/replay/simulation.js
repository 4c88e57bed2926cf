// What both ways of replaying a trace share: the clock's events, the machines, and which jobs get a forecast.

export const GIB = 2 ** 30;
export const EPOCH_MS = Date.UTC(2020, 0, 1);
/** A forecast is asked for at the submit of at most about this many jobs. */
const FORECASTS = 2000;

export const devicesOf = ({ gpus }, number) =>
  Array.from({ length: gpus }, (_, index) => ({
    ...{ uuid: `GPU-${number}-${index}`, card: `GPU-${number}-${index}`, label: String(index), model: 'simulated' },
    ...{ memory: 80 * GIB, profile: null, milligpus: 1000, cuda: null, capability: null },
  }));

/**
 * Returns the start time of each job and, for some that had to wait, the start that was expected at the submit.
 * The cluster's `submit` and `end` take a job's index and the time, and return the indexes of the jobs that started.
 */
export async function simulate(jobs, cluster) {
  const [starts, expected] = [[], new Map()];
  let running = [];
  for (let next = 0; next < jobs.length || running.length > 0; ) {
    const now = running.reduce((first, { end }) => Math.min(first, end), jobs[next]?.at ?? Number.POSITIVE_INFINITY);
    const time = EPOCH_MS + now * 1000;
    const note = (started) => {
      for (const index of started.toSorted((a, b) => a - b)) {
        starts[index] = now;
        running.push({ index, end: now + jobs[index].run });
      }
    };
    const ending = running.filter(({ end }) => end <= now);
    running = running.filter(({ end }) => end > now);
    for (const { index } of ending) note(await cluster.end(index, time));
    for (; jobs[next]?.at <= now; next++) {
      note(await cluster.submit(next, time));
      if (starts[next] !== undefined || next % Math.ceil(jobs.length / FORECASTS) !== 0) continue;
      const at = await cluster.expectedStart(next, time);
      expected.set(next, at ? Math.round((at - EPOCH_MS) / 1000) : null);
    }
  }
  const stuck = jobs.findIndex((_, index) => starts[index] === undefined);
  if (stuck >= 0) throw new Error(`job ${stuck + 1} of the trace never started`);
  return { starts, expected };
}
