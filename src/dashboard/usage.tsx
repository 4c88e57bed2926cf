import { useState } from 'preact/hooks';
import type { Usage } from '../model/sharing/usage.js';
import { useApi } from './api.js';
import { colourOf, Empty, Show, Table } from './parts.js';

const DAYS = 30;
const DAY_MS = 86_400_000;
const FIGURES = {
  core_hours: 'Core hours',
  gpu_hours: 'GPU hours',
  saved_core_hours: 'Core hours saved by reuse',
  saved_gpu_hours: 'GPU hours saved by reuse',
};
type Figure = keyof typeof FIGURES;

const figures = Object.keys(FIGURES) as Figure[];
const sumOf = (rows: Usage[], figure: Figure) => rows.reduce((sum, row) => sum + row[figure], 0);
const hours = (value: number) =>
  value.toLocaleString('en', { maximumSignificantDigits: value < 100 ? 2 : undefined, maximumFractionDigits: 0 });

export function UsagePage() {
  const days = Array.from({ length: DAYS }, (_, at) =>
    new Date(Date.now() - (DAYS - 1 - at) * DAY_MS).toISOString().slice(0, 10),
  );
  const usage = useApi<{ items: Usage[] }>(`berth/v1/usage?per=day&since=${days[0]}`);
  const [shown, setShown] = useState<Figure>('core_hours');
  return (
    <>
      <h1>
        Usage <span class="quiet">in the last {DAYS} days</span>
      </h1>
      <Show of={usage}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty>Nothing has run in that time.</Empty>
          ) : (
            <>
              <div class="totals">
                {figures.map((figure) => (
                  <button key={figure} type="button" aria-pressed={figure === shown} onClick={() => setShown(figure)}>
                    <b>{hours(sumOf(items, figure))}</b> {FIGURES[figure]}
                  </button>
                ))}
              </div>
              <Columns days={days} items={items} figure={shown} />
              <div class="scroll">
                <Table head={['User', ...Object.values(FIGURES)]}>
                  {[...new Set(items.map(({ name }) => name))].sort().map((user) => (
                    <tr key={user}>
                      <td class="legend" style={{ whiteSpace: 'nowrap' }}>
                        <i style={colourOf(user)} /> {user}
                      </td>
                      {figures.map((figure) => (
                        <td key={figure}>
                          {hours(
                            sumOf(
                              items.filter(({ name }) => name === user),
                              figure,
                            ),
                          )}
                        </td>
                      ))}
                    </tr>
                  ))}
                </Table>
              </div>
            </>
          )
        }
      </Show>
    </>
  );
}

function Columns({ days, items, figure }: { days: string[]; items: Usage[]; figure: Figure }) {
  const on = (day: string) => items.filter(({ period }) => period === day);
  const peak = Math.max(...days.map((day) => sumOf(on(day), figure)));
  return (
    <section class="card">
      <p class="caption">
        {FIGURES[figure]} by day <span>at most {hours(peak)}</span>
      </p>
      <div class="columns" role="img" aria-label={`${FIGURES[figure]} by day and user; the table has the totals`}>
        {days.map((day) => (
          <div key={day}>
            {on(day).map((row) => (
              <i
                key={row.name}
                title={`${day}, ${row.name}: ${hours(row[figure])}`}
                style={{ ...colourOf(row.name), height: `${(100 * row[figure]) / (peak || 1)}%` }}
              />
            ))}
          </div>
        ))}
      </div>
      <p class="caption">
        <span>{days[0]}</span> <span>{days.at(-1)}</span>
      </p>
    </section>
  );
}
