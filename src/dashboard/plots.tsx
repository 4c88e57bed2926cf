import type { Container, Reading } from '../model/records/records.js';
import { resourceUseOf } from '../model/records/resource-use.js';
import { formatSize } from '../model/units.js';
import { useApi } from './api.js';
import { lasted } from './parts.js';

const READINGS_MS = 5000;

export function Plots({ container }: { container: Container }) {
  const { uuid, started_at, finished_at, runtime_constraints: granted } = container;
  const readings =
    useApi<{ items: Reading[] }>(`berth/v1/containers/${uuid}/readings`, finished_at ? undefined : READINGS_MS).data
      ?.items ?? [];
  const last = readings.at(-1);
  if (!last || !started_at) return null;
  const times = readings.map(({ taken_at }) => (Date.parse(taken_at) - Date.parse(started_at)) / 1000);
  const cores = readings.map(
    ({ cpu_seconds }, at) =>
      (cpu_seconds - (readings[at - 1]?.cpu_seconds ?? 0)) / (Number(times[at]) - (times[at - 1] ?? 0)),
  );
  const shared = { times, span: lasted(started_at, last.taken_at) };
  return (
    <div class="cards">
      <Plot
        {...shared}
        name="Cores"
        values={cores}
        limit={granted.vcpus}
        format={(value) => String(Number(value.toFixed(2)))}
      />
      <Plot
        {...shared}
        name="Memory"
        values={readings.map(({ ram }) => ram)}
        peak={resourceUseOf(container, readings)?.peak_ram}
        limit={granted.ram}
        format={formatSize}
      />
      {last.gpu_percent !== null && (
        <Plot
          {...shared}
          name="GPU"
          values={readings.map(({ gpu_percent }) => gpu_percent ?? 0)}
          limit={100}
          format={(value) => `${value}%`}
        />
      )}
    </div>
  );
}

interface Series {
  name: string;
  times: number[];
  span: string;
  values: number[];
  limit: number;
  /** If it is known better than the values show. */
  peak?: number | undefined;
  format(value: number): string;
}

function Plot({ name, times, span, values, limit, format, peak = Math.max(...values) }: Series) {
  const top = Math.max(limit, ...values) || 1;
  const y = (value = 0) => 98 - (96 * value) / top;
  const points = [
    `0,${y(values[0])}`,
    ...values.map((value, at) => `${(100 * Number(times[at])) / Number(times.at(-1))},${y(value)}`),
  ].join(' ');
  const summary = `peak ${format(peak)}${limit ? ` of ${format(limit)}` : ''}, over ${span}`;
  return (
    <section class="card">
      <p class="caption">
        {name} <span>{summary}</span>
      </p>
      <svg class="plot" viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label={`${name}: ${summary}`}>
        <polygon points={`0,100 ${points} 100,100`} />
        <polyline points={points} />
      </svg>
    </section>
  );
}
