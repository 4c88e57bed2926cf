import type { ComponentChildren } from 'preact';
import { useRef } from 'preact/hooks';
import type { BatchCurves, BatchTable } from '../model/metrics/records.js';
import { shorten } from '../model/requests/summary.js';
import { plural } from '../model/units.js';
import { withQuery } from './api.js';
import { colourOfRow, type Row } from './batch-rows.js';
import { Chart } from './chart.js';
import { axisOf, METRIC_SCALE, useMetrics } from './metric-parts.js';
import { Problem } from './parts.js';

const LIVE_MS = 3000;

interface Props {
  table: BatchTable;
  rows: Row[];
  name: string;
  log: boolean;
  focus: string | undefined;
  /** The plot's controls. */
  children: ComponentChildren;
}

/** One curve of each of these jobs. */
export function BatchPlot({ table, rows, name, log, focus, children }: Props) {
  const jobs = rows.map(({ uuid }) => uuid).sort();
  const path = withQuery(`berth/v1/batches/${table.uuid}/curves`, { name, jobs: jobs.join(), partial: true });
  const { data, error } = useMetrics<BatchCurves>(jobs.length > 0 ? path : null, () =>
    table.finished ? undefined : LIVE_MS,
  );
  // The curves stay while those of other rows are fetched, so that the plot does not flash.
  const shown = useRef<BatchCurves['items']>([]);
  if (data) shown.current = data.items;
  const lines = rows.flatMap((row) => {
    const curve = shown.current.find((item) => item.uuid === row.uuid && item.name === name);
    const label = shorten(table.parameters.map((name, at) => `${name}=${row.parameters[at] ?? ''}`).join(' '), 80);
    return curve ? { ...curve, key: row.uuid, label: label || (row.name ?? row.uuid), colour: colourOfRow(row) } : [];
  });
  return (
    <section class="card batch-plot" aria-label="Curves">
      <div class="chart-options">
        {children}
        <span class="quiet">
          {data || jobs.length === 0 ? `${plural(lines.length, 'job')} of the rows below` : 'Loading…'}
        </span>
      </div>
      <Problem message={error} />
      <Chart label={name} lines={lines} x={axisOf(lines)} y={METRIC_SCALE} log={log} height={320} focus={focus} />
    </section>
  );
}
