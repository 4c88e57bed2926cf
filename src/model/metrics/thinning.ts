import type { Curve } from './records.js';

type Points = Pick<Curve, 'x' | 'y'>;

/**
 * Leaves at most `most` points: the first, the last, and of each equal stretch of x the lowest and the highest. A value
 * that is not finite counts as the highest. So a spike or a gap still shows, however long the curve.
 */
export function thinned({ x, y }: Points, most: number): Points {
  if (x.length <= most) return { x: [...x], y: [...y] };
  const [first, end] = [Number(x[0]), x.length - 1];
  const width = (Number(x[end]) - first) / (Math.floor(most / 2) - 2);
  const stretchOf = (at: number) => Math.floor((Number(x[at]) - first) / width);
  const heightOf = (at: number) => y[at] ?? Number.POSITIVE_INFINITY;
  const kept = [0];
  for (let at = 1; at < end; ) {
    let [low, high] = [at, at];
    const stretch = stretchOf(at);
    for (at += 1; at < end && stretchOf(at) === stretch; at += 1) {
      if (heightOf(at) < heightOf(low)) low = at;
      if (heightOf(at) > heightOf(high)) high = at;
    }
    kept.push(Math.min(low, high));
    if (low !== high) kept.push(Math.max(low, high));
  }
  kept.push(end);
  return { x: kept.map((at) => Number(x[at])), y: kept.map((at) => y[at] ?? null) };
}
