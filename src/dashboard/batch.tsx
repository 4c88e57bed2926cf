import { useMemo, useState } from 'preact/hooks';
import { csvLine } from '../model/csv.js';
import type { BatchTable, MetricValue } from '../model/metrics/records.js';
import { cellsOf, isAxis } from '../model/metrics/table.js';
import { shorten } from '../model/requests/summary.js';
import { plural } from '../model/units.js';
import { BatchPlot } from './batch-plot.js';
import { type Column, colourOfRow, columnsOf, matching, type Row, sorted } from './batch-rows.js';
import { Graph } from './graph.js';
import { formatMetric, LogScale, Notes, useMetrics } from './metric-parts.js';
import { LIVE_MS, Show, Status } from './parts.js';
import { addressOf, navigate, useRoute } from './route.js';
import './batch.css';

const ROWS_PER_PAGE = 25;
/** A larger table is fetched less often. */
const MS_PER_ROW = 5;

export function BatchPage({ uuid }: { uuid: string }) {
  const loaded = useMetrics<BatchTable>(`berth/v1/batches/${uuid}/table?partial=true`, (table) =>
    table && !table.finished ? Math.max(LIVE_MS, table.rows.length * MS_PER_ROW) : undefined,
  );
  return (
    <Show of={loaded}>
      {(table) => (
        <>
          <div class="heading">
            <h1>{shorten(table.name ?? `Batch ${table.uuid.slice(-10)}`, 70)}</h1>
            <button type="button" disabled={!table.complete} onClick={() => download(table)}>
              Download CSV
            </button>
          </div>
          <Counts table={table} />
          <Notes of={table} />
          <Graph batch={table.uuid} />
          <Comparison table={table} />
        </>
      )}
    </Show>
  );
}

function Counts({ table: { rows } }: { table: BatchTable }) {
  const counts = new Map<string, number>();
  for (const { status } of rows) counts.set(status, (counts.get(status) ?? 0) + 1);
  return (
    <div class="actions">
      {plural(rows.length, 'job')}
      {[...counts].map(([status, count]) => (
        <span key={status} class="status" data-status={status}>
          {count} {status}
        </span>
      ))}
    </div>
  );
}

/** The table, and the curves of the rows on its page. The address holds the order, the filter and the metric. */
function Comparison({ table }: { table: BatchTable }) {
  const view = Object.fromEntries(useRoute().query);
  const change = (changes: Record<string, string>) =>
    navigate(addressOf(`batch/${table.uuid}`, { ...view, ...changes }), { replace: true });
  const [focus, setFocus] = useState<string>();

  const columns = columnsOf(table);
  const order = columns.find(({ id }) => id === view.sort);
  const isDescending = Boolean(view.desc);
  const rows = useMemo(() => {
    const all = table.rows.map((row, place) => ({ ...row, place }));
    const found = matching(all, table, view.q ?? '');
    return order ? sorted(found, order, isDescending) : found;
  }, [table, view.q, view.sort, isDescending]);
  const pages = Math.max(Math.ceil(rows.length / ROWS_PER_PAGE), 1);
  const page = Math.min(Math.max(Number.parseInt(view.page ?? '', 10) || 1, 1), pages);
  const first = (page - 1) * ROWS_PER_PAGE;
  const shown = rows.slice(first, first + ROWS_PER_PAGE);

  const names = table.metrics.filter((name) => !isAxis(name));
  const metric = names.find((name) => name === view.metric) ?? names.find((name) => /loss/i.test(name)) ?? names[0];
  const sortBy = (column: Column) =>
    change({ sort: column.id, desc: column === order && !isDescending ? '1' : '', page: '' });
  const turnTo = (next: number) => next >= 1 && next <= pages && change({ page: String(next) });
  return (
    <>
      {metric ? (
        <BatchPlot table={table} rows={shown} name={metric} log={Boolean(view.log)} focus={focus}>
          <select
            aria-label="Metric"
            value={metric}
            onChange={(event) => change({ metric: event.currentTarget.value })}
          >
            {names.map((name) => (
              <option key={name} value={name}>
                {name}
              </option>
            ))}
          </select>
          <LogScale isOn={Boolean(view.log)} onChange={(isOn) => change({ log: isOn ? '1' : '' })} />
        </BatchPlot>
      ) : (
        <p class="quiet">
          Lines such as <code>step=10 loss=0.42</code> in the jobs' stdout become columns and curves here.
        </p>
      )}
      <div class="actions">
        <input
          type="search"
          aria-label="Filter the jobs"
          placeholder="NAME=VALUE, status"
          defaultValue={view.q ?? ''}
          onInput={(event) => change({ q: event.currentTarget.value, page: '' })}
        />
        {pages > 1 && (
          <>
            <button type="button" aria-disabled={page === 1} onClick={() => turnTo(page - 1)}>
              Previous
            </button>
            <button type="button" aria-disabled={page === pages} onClick={() => turnTo(page + 1)}>
              Next
            </button>
          </>
        )}
        <span class="quiet" role="status">
          {rows.length > 0 ? `${first + 1} to ${first + shown.length} of ${rows.length}` : 'No job matches.'}
        </span>
      </div>
      <div class="scroll batch-table">
        <table>
          <thead>
            <tr>
              {columns.map((column) => (
                <th
                  key={column.id}
                  scope="col"
                  class={column.isMetric ? 'number' : undefined}
                  aria-sort={column === order ? (isDescending ? 'descending' : 'ascending') : undefined}
                >
                  <button type="button" onClick={() => sortBy(column)}>
                    {column.name}
                    {column === order && <span aria-hidden="true">{isDescending ? ' ↓' : ' ↑'}</span>}
                  </button>
                </th>
              ))}
            </tr>
          </thead>
          <tbody onMouseLeave={() => setFocus(undefined)} onFocusOut={() => setFocus(undefined)}>
            {shown.map((row) => (
              <JobRow key={row.uuid} row={row} table={table} hasCurve={Boolean(metric)} onFocus={setFocus} />
            ))}
          </tbody>
        </table>
      </div>
    </>
  );
}

interface RowProps {
  row: Row;
  table: BatchTable;
  hasCurve: boolean;
  onFocus(uuid: string): void;
}

function JobRow({ row, table, hasCurve, onFocus }: RowProps) {
  const { uuid, name, place } = row;
  // A sweep's names only repeat the parameters.
  const repeatsParameters = table.parameters.length > 0 && name?.endsWith(']');
  const metricCell = (value: MetricValue | null, at: number) => (
    <td key={at} class="number" title={String(value ?? '')}>
      {value !== null && formatMetric(value)}
    </td>
  );
  return (
    <tr onMouseEnter={() => onFocus(uuid)} onFocusIn={() => onFocus(uuid)}>
      <td>
        {hasCurve && <i style={{ background: colourOfRow(row) }} />}
        <a href={`#/job/${uuid}`} title={name ?? undefined}>
          {name && !repeatsParameters ? name : `Job ${place + 1}`}
        </a>
      </td>
      {row.parameters.map((value, at) => (
        <td key={table.parameters[at]} title={value ?? undefined}>
          {value}
        </td>
      ))}
      <td>
        <Status of={row.status} />
      </td>
      {row.metrics.map(metricCell)}
    </tr>
  );
}

function download(table: BatchTable): void {
  const lines = cellsOf(table).map((cells) => `${csvLine(cells)}\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: 'text/csv' }));
  Object.assign(document.createElement('a'), { href, download: `${table.name ?? table.uuid}.csv` }).click();
  URL.revokeObjectURL(href);
}
