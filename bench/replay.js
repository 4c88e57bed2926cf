// Replays the log that TRACE names, or a seeded mix of GPU jobs, through Berth's scheduling and through EASY.
import { basename, resolve } from 'node:path';
import { median } from './measure.js';
import { easy } from './replay/easy.js';
import { inMemory } from './replay/in-memory.js';
import { onDatabase } from './replay/on-database.js';
import { gpuMix, readTrace } from './replay/traces.js';

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const hours = (seconds) => `${(seconds / 3600).toFixed(2)} h`;
const percent = (part) => `${Math.round(100 * part)}%`;

const FIGURES = [
  { name: 'Mean wait', target: 0.85, shown: hours, of: (jobs) => mean(jobs.map(({ wait }) => wait)) },
  {
    name: 'Longest wait',
    target: 1.1,
    shown: hours,
    of: (jobs) => jobs.reduce((most, { wait }) => Math.max(most, wait), 0),
  },
  {
    name: 'Mean bounded slowdown',
    target: 0.6,
    shown: (value) => value.toFixed(1),
    of: (jobs) => mean(jobs.map(({ wait, run }) => Math.max(1, (wait + run) / Math.max(run, 10)))),
  },
];

export default async function replay({ TRACE, REPLAY, INIT_CWD = '.' } = process.env) {
  const trace = TRACE ? readTrace(resolve(INIT_CWD, TRACE)) : gpuMix();
  const source = `${trace.jobs.length.toLocaleString('en')} jobs of ${TRACE ? basename(TRACE) : 'the GPU mix'}`;
  const { starts, expected } = await (REPLAY === 'database' ? onDatabase : inMemory)(trace);
  const [own, baseline] = [starts, easy(trace)].map((times) =>
    trace.jobs.map(({ at, run }, index) => ({ run, wait: times[index] - at })),
  );
  const rows = FIGURES.map(({ name, target, shown, of }) => {
    const ratio = of(own) === of(baseline) ? 1 : of(own) / of(baseline);
    return {
      work: `${name}, ${source}`,
      measured: shown(of(own)),
      baseline: `EASY: ${shown(of(baseline))}`,
      ratio: ratio.toFixed(2),
      target: `at most ${target}`,
      met: ratio <= target,
    };
  });
  const told = [...expected].filter(([, at]) => at !== null);
  if (told.length === 0) return rows;
  const errors = told.map(([index, at]) => starts[index] - at);
  const summary = [
    `given for ${percent(told.length / expected.size)}`,
    `median error ${hours(median(errors.map(Math.abs)))}`,
    `${percent(mean(errors.map((error) => Number(Math.abs(error) <= 3600))))} within an hour`,
    `${percent(mean(errors.map((error) => Number(error > 3600))))} over an hour later than told`,
  ];
  return [
    ...rows,
    {
      work: `Expected starts at the submit, of ${expected.size} jobs that waited`,
      measured: summary.join('; '),
      baseline: `their median wait: ${hours(median(told.map(([index]) => own[index].wait)))}`,
    },
  ];
}
