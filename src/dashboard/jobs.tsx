import './jobs.css';
import { useRef } from 'preact/hooks';
import type { ExpectedStarts, JobList, JobRow } from '../model/records/job-list.js';
import type { User } from '../model/records/records.js';
import { useApi, withQuery } from './api.js';
import { FILTERS, type Filters, JobFilters } from './job-filters.js';
import { JobsHeading } from './jobs-heading.js';
import { ago, Empty, LIVE_MS, lasted, Show, Status, Table } from './parts.js';
import { addressOf } from './route.js';
import { ExpectedStart, Time } from './times.js';

/** For a search or a forecast, which cost the server more than a plain page. */
const SLOW_MS = 5 * LIVE_MS;

function valuesOf<Name extends string>(query: URLSearchParams, names: readonly Name[]) {
  const given = names.flatMap((name) => (query.get(name) ? [[name, query.get(name)]] : []));
  return Object.fromEntries(given) as Partial<Record<Name, string>>;
}

export function JobsPage({ query }: { query: URLSearchParams }) {
  const filters = valuesOf(query, FILTERS);
  const isAdmin = useApi<User>('arvados/v1/users/current').data?.is_admin ?? false;
  const path = withQuery('berth/v1/job_list', { ...filters, ...valuesOf(query, ['before', 'after']) });
  const list = useApi<JobList>(path, filters.q ? SLOW_MS : LIVE_MS);
  // The old rows stay until the new ones have come, so that the page does not jump and the focus is not lost.
  const shown = useRef<JobList | undefined>(undefined);
  if (list.data || list.error) shown.current = list.data;

  return (
    <>
      <JobsHeading view="jobs" />
      <JobFilters filters={filters} isAdmin={isAdmin} />
      {filters.batch && (
        <p>
          These are jobs of <a href={`#/batch/${encodeURIComponent(filters.batch)}`}>one batch</a>.{' '}
          <a href={addressOf('jobs', { ...filters, batch: undefined })}>List all jobs</a>
        </p>
      )}
      <div aria-busy={!list.data && !list.error}>
        <Show of={{ ...list, data: shown.current }}>
          {(page) => (
            <>
              {page.items.length > 0 ? (
                <Rows rows={page.items} filters={filters} showsUser={isAdmin} />
              ) : query.size > 0 ? (
                <Empty>
                  No job matches. <a href="#/jobs">Clear the filters</a>
                </Empty>
              ) : (
                <Empty command="berth run busybox echo hello">
                  There are no jobs yet. <a href="#/submit">Submit one here</a>, or from a terminal:
                </Empty>
              )}
              <Pager page={page} filters={filters} />
            </>
          )}
        </Show>
      </div>
    </>
  );
}

function Pager({ page: { newer, older }, filters }: { page: JobList; filters: Filters }) {
  if (!newer && !older) return null;
  const link = (label: string, cursor: Record<string, string>) => (
    <a key={label} class="button" href={addressOf('jobs', { ...filters, ...cursor })} onClick={() => scrollTo(0, 0)}>
      {label}
    </a>
  );
  return (
    <nav class="actions list-pager" aria-label="Pages">
      {newer && link('Newest', {})}
      {newer && link('Newer', { after: newer })}
      {older && link('Older', { before: older })}
    </nav>
  );
}

function Rows({ rows, filters, showsUser }: { rows: JobRow[]; filters: Filters; showsUser: boolean }) {
  const queued = rows.filter(({ status }) => status === 'queued').map(({ uuid }) => uuid);
  const forecast = useApi<ExpectedStarts>(queued.length > 0 ? 'berth/v1/expected_starts' : null, 2 * LIVE_MS);
  return (
    <div class="job-table">
      <Table
        head={['Job', 'Status', ...(showsUser ? ['User'] : []), 'GPUs', 'Submitted', 'Duration', 'Starts', 'Note']}
      >
        {rows.map((row) => (
          <tr key={row.uuid}>
            <td class="title">
              <a href={`#/${row.progress ? 'batch' : 'job'}/${row.uuid}`}>{row.title}</a>
            </td>
            <td>
              <Status of={row.status} />
            </td>
            {showsUser && <td>{row.user}</td>}
            <td data-label="GPUs">{row.gpus > 0 && (row.progress ? `≤ ${row.gpus} each` : row.gpus)}</td>
            <td>
              <Time at={row.created_at}>{ago(row.created_at)}</Time>
            </td>
            <td data-label="Ran">{row.started_at && lasted(row.started_at, row.finished_at)}</td>
            <td data-label="Starts">
              {row.status === 'queued' && forecast.data && <ExpectedStart at={forecast.data.starts[row.uuid]} />}
            </td>
            <td class="note">
              {row.progress && <Progress batch={row.uuid} progress={row.progress} filters={filters} />}
              {row.note}
            </td>
          </tr>
        ))}
      </Table>
    </div>
  );
}

const count = (jobs: number) => jobs.toLocaleString('en');

function Progress({
  batch,
  progress: { total, running, ended },
  filters,
}: {
  batch: string;
  progress: NonNullable<JobRow['progress']>;
  filters: Filters;
}) {
  const done = Object.values(ended).reduce((sum, jobs) => sum + jobs, 0);
  const parts = Object.entries({ ...ended, running }).filter(([, jobs]) => jobs > 0);
  const link = (label: string, narrowed: Filters) => (
    <span key={label}>
      {', '}
      <a href={addressOf('jobs', { ...narrowed, batch })}>{label}</a>
    </span>
  );
  return (
    <div class="batch-progress">
      <div class="bar" aria-hidden="true">
        {parts.map(([status, jobs]) => (
          <i key={status} data-status={status} style={{ width: `${(100 * jobs) / total}%` }} />
        ))}
      </div>
      {count(done)} of {count(total)} ended
      {parts
        .filter(([status]) => status !== 'succeeded')
        .map(([status, jobs]) => link(`${count(jobs)} ${status}`, { status }))}
      {(filters.q || filters.status || filters.runner) && link('matching jobs', filters)}
    </div>
  );
}
