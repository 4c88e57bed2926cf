import { useState } from 'preact/hooks';
import type { Job } from '../model/records/records.js';
import { shellWord } from '../model/requests/summary.js';
import { formatSize, plural } from '../model/units.js';
import { call, useApi } from './api.js';
import { Files } from './files.js';
import { Graph } from './graph.js';
import { Log } from './log.js';
import { ago, LIVE_MS, lasted, Problem, Show, Status, Table, titleOf } from './parts.js';
import { Plots } from './plots.js';

export function JobPage({ uuid }: { uuid: string }) {
  const loaded = useApi<Job>(`berth/v1/jobs/${uuid}`, LIVE_MS);
  const workflows = useApi<{ workflows_url: string | null }>('berth/v1/about').data?.workflows_url;
  return (
    <Show of={loaded}>
      {(job) => (
        <>
          <h1>
            {titleOf(job)} <Status of={job.status} />
          </h1>
          {job.waiting_reason && <p class="notice">{job.waiting_reason}</p>}
          <Problem message={job.failure?.message ?? job.container?.runtime_status.warning} />
          {job.state !== 'Final' && <Actions job={job} onDone={loaded.reload} />}
          <Facts job={job} history={workflows && `${workflows}/${job.uuid}`} />
          {job.batch_uuid && <Graph batch={job.batch_uuid} current={job.uuid} />}
          {job.container?.started_at && (
            <div key={job.container.uuid}>
              <Plots container={job.container} />
              <Log container={job.container.uuid} />
            </div>
          )}
          {job.output_uuid && <Files collection={job.output_uuid} />}
          {job.attempts.length > 0 && <Attempts job={job} />}
        </>
      )}
    </Show>
  );
}

function Actions({ job, onDone }: { job: Job; onDone(): void }) {
  const [problem, setProblem] = useState<string>();
  const act = (path: string, init: Parameters<typeof call>[1]) =>
    call(`arvados/v1/container_requests/${job.uuid}${path}`, init)
      .then(
        () => setProblem(undefined),
        (error) => setProblem(error.message),
      )
      .finally(onDone);
  const steer = (verb: string) => act(`/${verb}`, { method: 'POST' });
  function setPriority(event: Event): void {
    event.preventDefault();
    void act('', { method: 'PUT', json: { priority: new FormData(event.target as HTMLFormElement).get('priority') } });
  }
  return (
    <>
      <form class="actions" onSubmit={setPriority}>
        <input
          key={job.priority}
          name="priority"
          type="number"
          min={0}
          max={1000}
          defaultValue={job.priority ?? ''}
          aria-label="Priority"
          required
        />
        <button type="submit">Set priority</button>
        <button type="button" onClick={() => steer(job.paused ? 'resume' : 'pause')}>
          {job.paused ? 'Resume' : 'Pause'}
        </button>
        <button type="button" class="danger" onClick={() => confirm('Cancel this job?') && steer('cancel')}>
          Cancel
        </button>
      </form>
      <Problem message={problem} />
    </>
  );
}

function Facts({ job, history }: { job: Job; history: string | null | undefined }) {
  const { container } = job;
  const { entrypoint, command } = container ?? job;
  const { vcpus = 0, ram = 0 } = container?.runtime_constraints ?? {};
  const facts = {
    Request: (
      <>
        {job.uuid}{' '}
        {history && (
          <a href={history} rel="noreferrer">
            Temporal history
          </a>
        )}
      </>
    ),
    Submitted: ago(job.created_at),
    Image: job.container_image,
    Command: <code>{[...(entrypoint ?? []), ...(command ?? [])].map(shellWord).join(' ')}</code>,
    Resources:
      container &&
      [
        plural(vcpus, 'core'),
        formatSize(ram),
        container.gpu_uuids.length > 0 && plural(container.gpu_uuids.length, 'GPU'),
      ]
        .filter(Boolean)
        .join(', '),
  };
  return (
    <dl>
      {Object.entries(facts).flatMap(([name, value]) =>
        value ? [<dt key={name}>{name}</dt>, <dd key={`${name}:`}>{value}</dd>] : [],
      )}
    </dl>
  );
}

function Attempts({ job }: { job: Job }) {
  return (
    <>
      <h2>Attempts</h2>
      <Table head={['Container', 'State', 'Runner', 'Ran for', 'Result']}>
        {job.attempts.map(({ container_uuid, state, runner, started_at, finished_at, exit_code, failure, reused }) => (
          <tr key={container_uuid}>
            <td>{container_uuid.slice(-10)}</td>
            <td>{state}</td>
            <td>{runner}</td>
            <td>{started_at && lasted(started_at, finished_at)}</td>
            <td>
              {[exit_code !== null && `exit code ${exit_code}`, failure?.message, reused && 'reused']
                .filter(Boolean)
                .join(', ')}
            </td>
          </tr>
        ))}
      </Table>
    </>
  );
}
