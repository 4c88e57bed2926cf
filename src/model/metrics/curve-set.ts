import type { MetricLine } from './line.js';
import type { Curve, LastValue, MetricValue } from './records.js';
import { thinned } from './thinning.js';

export const MAX_CURVES = 100;
/** The curves share this many points, and none has more than `MAX_POINTS`. */
const SHARED_POINTS = 20_000;
export const MAX_POINTS = 2000;
const MAX_EPOCH_STARTS = 1000;

/** All that is needed to go on from where a log ended, as a resumed attempt does. It is stored as JSON. */
export interface SavedCurves {
  curves: Curve[];
  /** The latest of each, as printed. */
  step: number | null;
  epoch: number | null;
  /** The latest epoch that was printed beside a step. */
  stepEpoch: number | null;
  /** For a job whose step begins again in each epoch: how many steps came before each. */
  epochStarts: [epoch: number, steps: number][];
  hasDroppedNames: boolean;
}

export const NO_CURVES: SavedCurves = {
  curves: [],
  step: null,
  epoch: null,
  stepEpoch: null,
  epochStarts: [],
  hasDroppedNames: false,
};

/** The curves of one stream of lines. Its size is bounded, whatever the lines hold. */
export class CurveSet {
  readonly #curves = new Map<string, Curve>();
  /** The names that have been printed only once, oldest first. */
  readonly #printedOnce = new Set<string>();
  readonly #state: Omit<SavedCurves, 'curves'>;
  /** The step was on a line of its own, and so holds for the lines after it. */
  #stepStands = false;

  constructor({ curves, ...state }: SavedCurves) {
    this.#state = { ...state, epochStarts: [...state.epochStarts] };
    for (const curve of curves) {
      this.#curves.set(curve.name, { ...curve, x: [...curve.x], y: [...curve.y] });
      if (curve.x.length === 1) this.#printedOnce.add(curve.name);
    }
  }

  /** A view, which later lines change. */
  get saved(): SavedCurves {
    return { ...this.#state, curves: [...this.#curves.values()] };
  }

  add(line: MetricLine): void {
    this.advance(line);
    if (line.step !== undefined) this.#stepStands = line.values.size === 0;
    const axis =
      line.step !== undefined ? 'step' : line.epoch !== undefined ? 'epoch' : this.#stepStands ? 'step' : 'line';
    for (const name of line.values.keys()) {
      // A setting that was printed at the start, such as "lr=0.1", does not decide the axis of its curve.
      if (this.#printedOnce.delete(name) && axis !== 'line' && this.#curves.get(name)?.axis !== axis)
        this.#curves.set(name, { name, axis, x: [], y: [], last: 0 });
    }
    for (const [name, value] of line.values) {
      const curve = this.#curves.get(name) ?? this.newCurve(name, axis, line);
      if (curve) this.addPoint(curve, value);
    }
  }

  /** Names that were printed only once give way, so that a long list of settings does not crowd out the loss. */
  private newCurve(name: string, axis: Curve['axis'], line: MetricLine): Curve | undefined {
    if (this.#curves.size >= MAX_CURVES) {
      this.#state.hasDroppedNames = true;
      const [oldest] = this.#printedOnce;
      if (oldest === undefined || line.values.has(oldest)) return undefined;
      this.#printedOnce.delete(oldest);
      this.#curves.delete(oldest);
    }
    // A copy, since a part of a string keeps the whole string in memory.
    const curve: Curve = { name: [...name].join(''), axis, x: [], y: [], last: 0 };
    this.#curves.set(curve.name, curve);
    this.#printedOnce.add(curve.name);
    return curve;
  }

  private advance({ step, epoch }: MetricLine): void {
    const state = this.#state;
    const starts = state.epochStarts;
    if (epoch !== undefined) {
      while ((starts.at(-1)?.[0] ?? epoch) > epoch) starts.pop();
      state.epoch = epoch;
    }
    if (step === undefined) return;
    const isNewEpoch = epoch !== undefined && epoch > (state.stepEpoch ?? epoch);
    if (isNewEpoch && state.step !== null && step < state.step) {
      starts.push([epoch, totalSteps(state) + (step === 0 ? 1 : 0)]);
      if (starts.length > MAX_EPOCH_STARTS) starts.shift();
    }
    state.step = step;
    state.stepEpoch = epoch ?? state.stepEpoch;
  }

  /** A job that goes back, as to a checkpoint, replaces the points from there on. */
  private addPoint(curve: Curve, value: number): void {
    const { axis, x, y } = curve;
    const at =
      axis === 'step' ? totalSteps(this.#state) : axis === 'epoch' ? Number(this.#state.epoch) : (x.at(-1) ?? 0) + 1;
    while (x.length > 0 && Number(x.at(-1)) >= at) {
      x.pop();
      y.pop();
    }
    x.push(at);
    y.push(Number.isFinite(value) ? value : null);
    curve.last = valueFor(value);
    const most = Math.min(SHARED_POINTS / this.#curves.size, MAX_POINTS);
    if (x.length > most) Object.assign(curve, thinned(curve, most / 2));
  }
}

function totalSteps({ step, epochStarts }: Pick<SavedCurves, 'step' | 'epochStarts'>): number {
  return Number(step) + (epochStarts.at(-1)?.[1] ?? 0);
}

function valueFor(value: number): MetricValue {
  if (Number.isFinite(value)) return value;
  return Number.isNaN(value) ? 'nan' : value > 0 ? 'inf' : '-inf';
}

/** The last value of each curve, after how far the job has come. */
export function lastValuesOf(saved: SavedCurves): LastValue[] {
  return [
    ...(saved.epoch === null ? [] : [{ name: 'epoch', last: saved.epoch }]),
    ...(saved.step === null ? [] : [{ name: 'step', last: totalSteps(saved) }]),
    ...saved.curves.map(({ name, last }) => ({ name, last })),
  ];
}
