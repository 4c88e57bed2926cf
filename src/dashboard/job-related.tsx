import { useEffect, useState } from 'preact/hooks';
import type { Related, RelatedJobs } from '../model/records/job-page.js';
import type { ContainerRequest, Job, Page } from '../model/records/records.js';
import { OUTCOMES } from '../model/requests/states.js';
import { useApi, withQuery } from './api.js';
import { LIVE_MS, Problem, Status } from './parts.js';

const RELATED_MS = 15_000;

export function RelatedJobLists({ job }: { job: Job }) {
  // Finding them may take a search, so they are read again only while one of them can still change.
  const [isSettled, setSettled] = useState(job.state === 'Final');
  const { data, error, reload } = useApi<Related>(
    `berth/v1/jobs/${job.uuid}/related`,
    isSettled ? undefined : RELATED_MS,
  );
  useOnChange(job.status, reload);
  useEffect(() => {
    const all = data && [job, ...data.before.items, ...data.after.items];
    if (all) setSettled(all.every(({ status }) => OUTCOMES.some((outcome) => outcome === status)));
  }, [data]);
  if (!data?.before.items.length && !data?.after.items.length) return <Problem message={error} />;
  return (
    <div class="cards related">
      <JobList title="Before it" jobs={data.before} note="wrote its input" />
      <JobList title="After it" jobs={data.after} note="reads its output" />
    </div>
  );
}

/** Calls `act` when the value changes, but not at first. */
export function useOnChange(value: unknown, act: () => void): void {
  const [seen, setSeen] = useState(value);
  useEffect(() => {
    if (value === seen) return;
    setSeen(value);
    act();
  }, [value]);
}

function JobList({ title, jobs, note }: { title: string; jobs: RelatedJobs; note: string }) {
  return (
    <section class="card" aria-label={title}>
      <h2>{title}</h2>
      <ul>
        {jobs.items.map(({ uuid, title, status, through }) => (
          <li key={uuid}>
            <a href={`#/job/${uuid}`}>{title}</a> <Status of={status} />{' '}
            {through === 'content' && <span class="quiet">{note}</span>}
          </li>
        ))}
        {jobs.items.length === 0 && <li class="quiet">None.</li>}
        {jobs.more && <li class="quiet">These are the first {jobs.items.length}.</li>}
      </ul>
    </section>
  );
}

/** Each node of a multi-node job is a request of its own, with its own log and files. */
export function Nodes({ job }: { job: Job }) {
  const query = {
    filters: [['batch_uuid', '=', job.batch_uuid]],
    select: ['uuid', 'node_rank', 'status'],
    order: ['node_rank'],
    limit: job.node_count,
    count: 'none',
  };
  const nodes = useApi<Page<ContainerRequest>>(withQuery('arvados/v1/container_requests', query), 5 * LIVE_MS);
  useOnChange(job.status, nodes.reload);
  return (
    <nav class="tabs nodes" aria-label="Nodes">
      {nodes.data?.items.map(({ uuid, node_rank, status }) => (
        <a key={uuid} href={`#/job/${uuid}`} aria-current={uuid === job.uuid ? 'page' : undefined}>
          Node {node_rank} <Status of={status} />
        </a>
      ))}
    </nav>
  );
}
