import { useState } from 'preact/hooks';
import { saverOf } from '../model/records/attempts.js';
import type { Attempt, Container, Job } from '../model/records/records.js';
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
          <Problem message={job.failure?.message} />
          <Problem message={job.container?.runtime_status.warning} />
          {job.state !== 'Final' && <Actions job={job} onDone={loaded.reload} />}
          <Facts job={job} history={workflows && `${workflows}/${job.uuid}`} />
          {job.batch_uuid && <Graph batch={job.batch_uuid} current={job.uuid} />}
          <Results key={job.uuid} job={job} />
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
    Checkpoint: job.checkpoint && `saved ${ago(job.checkpoint.saved_at)} by ${saverOf(job.checkpoint, job.attempts)}`,
  };
  return (
    <dl>
      {Object.entries(facts).flatMap(([name, value]) =>
        value ? [<dt key={name}>{name}</dt>, <dd key={`${name}:`}>{value}</dd>] : [],
      )}
    </dl>
  );
}

/** The plots, log and output of one attempt: the latest, until the reader picks another. */
function Results({ job }: { job: Job }) {
  const [picked, setPicked] = useState<number>();
  const { attempts } = job;
  const index = picked ?? attempts.length - 1;
  const attempt = attempts[index];
  const isCurrent = attempt?.container_uuid === job.container_uuid;
  const earlier = useApi<Container>(attempt && !isCurrent ? `arvados/v1/containers/${attempt.container_uuid}` : null);
  const container = isCurrent ? job.container : earlier.data;
  if (!attempt) return null;
  return (
    <>
      <Attempts
        attempts={attempts}
        shown={index}
        onPick={(at) => setPicked(at === attempts.length - 1 ? undefined : at)}
      />
      {attempts.length > 1 && (
        <h2>
          Attempt {index + 1} of {attempts.length}
        </h2>
      )}
      <Problem message={isCurrent ? undefined : (earlier.error ?? container?.runtime_status.warning)} />
      {container?.started_at && (
        <div key={container.uuid}>
          <Plots container={container} />
          <Log container={container.uuid} />
        </div>
      )}
      {attempt.output_uuid && (
        <Files
          key={attempt.output_uuid}
          collection={attempt.output_uuid}
          partial={container?.output_partial ?? false}
        />
      )}
    </>
  );
}

function Attempts({ attempts, shown, onPick }: { attempts: Attempt[]; shown: number; onPick(index: number): void }) {
  return (
    <>
      <h2>Attempts</h2>
      <Table head={['Attempt', 'Container', 'State', 'Runner', 'Ran for', 'Result']}>
        {attempts.map((attempt, index) => (
          <tr key={attempt.container_uuid}>
            <td>
              {index === shown ? (
                <strong>Attempt {index + 1}</strong>
              ) : (
                <button type="button" class="link" onClick={() => onPick(index)}>
                  Attempt {index + 1}
                </button>
              )}
            </td>
            <td>{attempt.container_uuid.slice(-10)}</td>
            <td>{attempt.state}</td>
            <td>{attempt.runner}</td>
            <td>{attempt.started_at && lasted(attempt.started_at, attempt.finished_at)}</td>
            <td>{resultOf(attempt, attempts)}</td>
          </tr>
        ))}
      </Table>
    </>
  );
}

function resultOf({ exit_code, failure, reused, resumed_from, state, output_uuid }: Attempt, all: Attempt[]): string {
  const facts = [
    resumed_from && `resumed from ${saverOf(resumed_from, all)}`,
    exit_code !== null && `exit code ${exit_code}`,
    failure?.message,
    reused && 'reused',
    state === 'Cancelled' && output_uuid && 'partial output',
  ];
  return facts.filter(Boolean).join(', ');
}
