import { useEffect, useState } from 'preact/hooks';
import type { Curve, MetricValue } from '../model/metrics/records.js';
import { type Loaded, useApi } from './api.js';
import type { Scale } from './chart.js';

/** The pause between calls while the server is still reading logs. */
const READING_MS = 200;
const WHOLE_STEPS = Array.from({ length: 16 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();

/** Polls until the server has read all the logs, and then as often as `pauseFor` says, if at all. */
export function useMetrics<T extends { complete: boolean }>(
  path: string | null,
  pauseFor: (data: T | undefined) => number | undefined,
): Loaded<T> {
  const [pause, setPause] = useState(pauseFor(undefined));
  const loaded = useApi<T>(path, pause);
  const wanted = loaded.data?.complete === false && !loaded.error ? READING_MS : pauseFor(loaded.data);
  useEffect(() => setPause(wanted), [wanted]);
  return loaded;
}

export function formatMetric(value: MetricValue, digits = 5): string {
  if (typeof value === 'string' || (Number.isInteger(value) && Math.abs(value) < 1e12)) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(value) < 1e-3 || Math.abs(value) >= 1e9 ? rounded.toExponential() : String(rounded);
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 6 });

export const METRIC_SCALE: Scale = {
  format: (value) => formatMetric(value, 7),
  tick(value) {
    if (Math.abs(value) >= 1e12) return Number(value.toPrecision(6)).toExponential();
    return Math.abs(value) >= 10_000 ? compact.format(value) : formatMetric(value, 6);
  },
};

export function axisOf(curves: Curve[]): Scale & { name: string } {
  const name = [...new Set(curves.map(({ axis }) => axis))].join(' or ');
  const isWhole = curves.every(({ x }) => x.every(Number.isInteger));
  return { ...METRIC_SCALE, name, ...(isWhole && { steps: WHOLE_STEPS }) };
}

export function LogScale({ isOn, onChange }: { isOn: boolean; onChange(isOn: boolean): void }) {
  return (
    <label>
      <input type="checkbox" checked={isOn} onChange={(event) => onChange(event.currentTarget.checked)} /> Log scale
    </label>
  );
}

export function Notes({ of }: { of: { notes: string[]; complete: boolean } }) {
  return (
    <>
      {!of.complete && (
        <p class="notice" role="status">
          Berth is still reading the logs, so these are not yet the last values.
        </p>
      )}
      {of.notes.map((note) => (
        <p key={note} class="notice">
          {note}
        </p>
      ))}
    </>
  );
}
