import { sum } from '../cpu.js';

export const number = (value) => Math.round(value).toLocaleString('en');
const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;

/** What each part has used between two readings, times `factor`. */
export const usedBetween = (before, after, factor) =>
  Object.fromEntries(Object.keys(after).map((part) => [part, (after[part] - before[part]) * factor]));

export function byPart(work, amounts, unit) {
  const parts = Object.entries(amounts).map(([part, amount]) => `${part} ${number(amount)}`);
  return { work, measured: `${number(sum(Object.values(amounts)))}${unit} (${parts.join(', ')})` };
}

export function spread(work, times) {
  const sorted = times.toSorted((a, b) => a - b);
  const [median, high, most] = [0.5, 0.99, 1].map((share) => number(sorted[Math.ceil(share * sorted.length) - 1]));
  const figures = `median ${median} ms, 99th percentile ${high} ms, longest ${most} ms, of ${number(sorted.length)}`;
  return { work, measured: sorted.length > 0 ? figures : 'not measured' };
}

export function rate(work, count, ms) {
  return { work, measured: `${((1000 * count) / ms).toFixed(1)} a second: ${number(count)} in ${seconds(ms)}` };
}

/** A start can still come just after the kill, so the pause is the longest gap that began before the API was back. */
export function pause({ killedAt, backAt }, starts) {
  const work = 'The pause when the control process is killed';
  if (killedAt === undefined) return { work, measured: 'not measured' };
  if (!(starts.at(-1) > backAt)) return { work, measured: 'no job started after it' };
  const gaps = starts.slice(1).flatMap((at, n) => (at > killedAt && starts[n] < backAt ? at - starts[n] : []));
  return {
    work,
    measured: `${seconds(backAt - killedAt)} without the API, ${seconds(Math.max(...gaps))} without a start`,
  };
}
