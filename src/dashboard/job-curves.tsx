import { useState } from 'preact/hooks';
import type { Curve, JobCurves as Curves } from '../model/metrics/records.js';
import type { Job } from '../model/records/records.js';
import { Chart } from './chart.js';
import { axisOf, formatMetric, LogScale, METRIC_SCALE, Notes, useMetrics } from './metric-parts.js';
import { LIVE_MS, Problem } from './parts.js';

const SHOWN_AT_FIRST = 8;

/** The metrics that a job has printed, over all the attempts that it resumed from. Nothing if it has printed none. */
export function JobCurves({ job }: { job: Job }) {
  const isLive = job.state !== 'Final' || job.container?.state === 'Running';
  const path = job.container_uuid && `berth/v1/jobs/${job.uuid}/curves?partial=true`;
  const { data, error } = useMetrics<Curves>(path, () => (isLive ? LIVE_MS : undefined));
  const [log, setLog] = useState(false);
  const [showsAll, setShowsAll] = useState(false);
  if (!data) return <Problem message={error} />;
  if (data.curves.length + data.notes.length === 0) return null;
  const plotted = data.curves.filter(({ x }) => x.length > 1);
  const single = data.curves.filter(({ x }) => x.length === 1);
  return (
    <section aria-label="Metrics">
      <div class="heading">
        <h2>Metrics</h2>
        {plotted.length > 0 && (
          <div class="chart-options">
            <LogScale isOn={log} onChange={setLog} />
          </div>
        )}
      </div>
      <Notes of={data} />
      {plotted.length > 0 && (
        <div class="cards charts">
          {plotted.slice(0, showsAll ? undefined : SHOWN_AT_FIRST).map((curve) => (
            <CurveCard key={curve.name} curve={curve} log={log} />
          ))}
        </div>
      )}
      {plotted.length > SHOWN_AT_FIRST && (
        <p>
          <button type="button" onClick={() => setShowsAll(!showsAll)}>
            {showsAll ? `Show the first ${SHOWN_AT_FIRST}` : `Show all ${plotted.length} curves`}
          </button>
        </p>
      )}
      {single.length > 0 && (
        <ul class="legend" aria-label="Single values">
          {single.map(({ name, last }) => (
            <li key={name}>
              <span class="quiet">{name}</span> {formatMetric(last, 7)}
            </li>
          ))}
        </ul>
      )}
    </section>
  );
}

function CurveCard({ curve, log }: { curve: Curve; log: boolean }) {
  const { name, x, y, last } = curve;
  return (
    <section class="card">
      <p class="caption">
        {name} <span title={String(last)}>last {formatMetric(last)}</span>
      </p>
      <Chart label={name} lines={[{ key: name, x, y }]} x={axisOf([curve])} y={METRIC_SCALE} log={log} />
    </section>
  );
}
