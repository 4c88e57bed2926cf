import type { ContainerRequest, Job, Page } from '../model/records/records.js';
import type { Explanation } from '../model/requests/explanation.js';
import { progressMark } from '../model/requests/states.js';
import { shorten } from '../model/requests/summary.js';
import { useApi, withQuery } from './api.js';
import { useOnChange } from './job-related.js';
import { Show, titleOf } from './parts.js';

const FORECAST_MS = 10_000;
const MAX_DIFFERENCES = 50;

const cell = (value: unknown) => (value === null ? '–' : shorten(JSON.stringify(value), 200));

/** What `berth why` says. */
export function Why({ job }: { job: Job }) {
  const why = useApi<Explanation>(`berth/v1/jobs/${job.uuid}/why`, job.status === 'queued' ? FORECAST_MS : undefined);
  useOnChange(progressMark(job), why.reload);
  const isReused = job.attempts.at(-1)?.reused;
  const other = isReused ? job.container_uuid : why.data?.nearest?.container_uuid;
  const differences = why.data?.nearest?.differences ?? [];
  return (
    <section class="card why" aria-label="Why">
      <h2>Why</h2>
      <Show of={why}>
        {({ reasons, expected_start }) => (
          <>
            {expected_start && (
              <p>
                <b>Expected start:</b>{' '}
                <time dateTime={expected_start}>{new Date(expected_start).toLocaleString()}</time>
              </p>
            )}
            {reasons.map((reason) => (
              <p key={reason}>{reason}</p>
            ))}
          </>
        )}
      </Show>
      {other && <FirstJobOf container={other} besides={job.uuid} />}
      {differences.length > 0 && (
        <details>
          <summary>What differs</summary>
          {differences.slice(0, MAX_DIFFERENCES).map(({ field, was, now }) => (
            <div key={field} class="difference">
              <code>{field}</code>
              <dl>
                <dt>was</dt>
                <dd>
                  <code>{cell(was)}</code>
                </dd>
                <dt>now</dt>
                <dd>
                  <code>{cell(now)}</code>
                </dd>
              </dl>
            </div>
          ))}
          {differences.length > MAX_DIFFERENCES && <p class="quiet">“berth why” lists all {differences.length}.</p>}
        </details>
      )}
    </section>
  );
}

/** A link to the earliest job with this container that the viewer may see. */
function FirstJobOf({ container, besides }: { container: string; besides: string }) {
  const query = {
    filters: [['container_uuid', '=', container]],
    select: ['uuid', 'name', 'container_image', 'command'],
    order: ['created_at'],
    limit: 1,
    count: 'none',
  };
  const first = useApi<Page<ContainerRequest>>(withQuery('arvados/v1/container_requests', query)).data?.items[0];
  if (!first || first.uuid === besides) return null;
  return (
    <p>
      That container ran for <a href={`#/job/${first.uuid}`}>{titleOf(first)}</a>.
    </p>
  );
}
