import { spawn } from 'node:child_process';
import { once } from 'node:events';

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** Runs a program with as little around it as Node allows, since it is the baseline. */
export async function exec(program, args, options = {}) {
  const [code] = await once(spawn(program, args, { stdio: 'ignore', ...options }), 'exit');
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}`);
}

/**
 * The median time of each contender. They take turns, so that a machine that drifts treats all alike, and `settle`
 * runs between turns, so that nobody pays for another's clean-up.
 */
export async function race(contenders, { rounds, warmUp = 0, settle = async () => {} }) {
  const times = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < warmUp + rounds; round += 1) {
    for (const [name, work] of Object.entries(contenders)) {
      const took = await timed(() => work(round));
      if (round >= warmUp) times[name].push(took);
      await settle();
    }
  }
  return Object.fromEntries(Object.entries(times).map(([name, values]) => [name, median(values)]));
}

const milliseconds = (value) => `${value < 10 ? value.toFixed(1) : Math.round(value)} ms`;

/** A row of the report for one time against another. */
export function compared(work, took, baseline, baselineTook, target) {
  const ratio = took / baselineTook;
  return {
    work,
    measured: milliseconds(took),
    baseline: `${baseline}: ${milliseconds(baselineTook)}`,
    ratio: ratio.toFixed(2),
    target: target ? `at most ${target}` : '',
    met: target ? ratio <= target : undefined,
  };
}

/** A row of the report for a time with a limit of its own. */
export function bounded(work, took, limit) {
  return { work, measured: milliseconds(took), target: `under ${limit} ms`, met: took < limit };
}

/** A row of the report for one rate against another. */
export function rated(work, rate, baseline, baselineRate, unit, target) {
  const [ratio, shown] = [rate / baselineRate, (value) => `${value.toFixed(1)} ${unit}`];
  return {
    work,
    measured: shown(rate),
    baseline: `${baseline}: ${shown(baselineRate)}`,
    ratio: ratio.toFixed(2),
    target: `at least ${target}`,
    met: ratio >= target,
  };
}
