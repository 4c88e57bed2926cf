import prettyMs from 'pretty-ms';
import type { Container, Reading } from '../model/records/records.js';
import { resourceUseOf } from '../model/records/resource-use.js';
import { formatSize } from '../model/units.js';
import { useApi } from './api.js';
import { Chart, type Scale } from './chart.js';
import { lasted } from './parts.js';

const READINGS_MS = 5000;

const MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
const DAYS = [1, 2, 7, 14, 28, 91, 364];
const TIME: Scale = {
  format: (seconds) => (seconds ? prettyMs(seconds * 1000, { unitCount: 2, secondsDecimalDigits: 0 }) : '0'),
  steps: [1, 2, 5, 10, 15, 30, ...MINUTES.map((count) => count * 60), ...DAYS.map((count) => count * 86_400)],
};
const CORES: Scale = { format: (value) => String(Number(value.toFixed(2))) };
const PERCENT: Scale = { format: (value) => `${value}%`, steps: [25, 50, 100] };
const BYTES: Scale = { format: formatSize, steps: Array.from({ length: 50 }, (_, power) => 2 ** power) };

/** A container's use of cores, memory and GPUs over its run. */
export function Plots({ container }: { container: Container }) {
  const { uuid, started_at, finished_at, runtime_constraints: granted } = container;
  const readings =
    useApi<{ items: Reading[] }>(`berth/v1/containers/${uuid}/readings`, finished_at ? undefined : READINGS_MS).data
      ?.items ?? [];
  const [last, use] = [readings.at(-1), resourceUseOf(container, readings)];
  if (!last || !use || !started_at) return null;
  const times = readings.map(({ taken_at }) => (Date.parse(taken_at) - Date.parse(started_at)) / 1000);
  const cores = readings.map(
    ({ cpu_seconds }, at) =>
      (cpu_seconds - (readings[at - 1]?.cpu_seconds ?? 0)) / (Number(times[at]) - (times[at - 1] ?? 0)),
  );
  const shared = { times, span: lasted(started_at, last.taken_at) };
  const all = (field: 'ram' | 'gpu_percent' | 'gpu_memory') => readings.map((reading) => reading[field]);
  return (
    <div class="cards charts">
      <Plot {...shared} name="Cores" values={cores} limit={granted.vcpus} scale={CORES} />
      <Plot {...shared} name="Memory" values={all('ram')} peak={use.peak_ram} limit={granted.ram} scale={BYTES} />
      <Plot {...shared} name="GPU" values={all('gpu_percent')} limit={100} scale={PERCENT} />
      <Plot {...shared} name="GPU memory" values={all('gpu_memory')} limit={use.gpu_memory ?? 0} scale={BYTES} />
    </div>
  );
}

interface Series {
  name: string;
  times: number[];
  span: string;
  /** Null where the runner could not tell. */
  values: (number | null)[];
  limit: number;
  /** If it is known better than the values show. */
  peak?: number;
  scale: Scale;
}

function Plot({ name, times, span, values, limit, scale, peak }: Series) {
  const known = values.filter((value) => value !== null);
  if (known.length === 0) return null;
  const { format } = scale;
  const summary = `peak ${format(peak ?? Math.max(...known))}${limit ? ` of ${format(limit)}` : ''}, over ${span}`;
  // The first reading stands for the time before it too.
  const line = { key: name, x: [0, ...times], y: [values[0] ?? null, ...values] };
  return (
    <section class="card">
      <p class="caption">
        {name} <span>{summary}</span>
      </p>
      <Chart label={`${name}: ${summary}`} lines={[line]} x={TIME} y={scale} limit={limit} height={140} />
    </section>
  );
}
