import './job.css';
import type { Job } from '../model/records/records.js';
import { shellWord } from '../model/requests/summary.js';
import { formatSize, plural } from '../model/units.js';
import { useApi } from './api.js';
import { Graph } from './graph.js';
import { Actions } from './job-actions.js';
import { Inputs } from './job-inputs.js';
import { Nodes, RelatedJobLists } from './job-related.js';
import { Checkpoint, Results } from './job-results.js';
import { Why } from './job-why.js';
import { ago, LIVE_MS, Problem, Show, Status, titleOf } from './parts.js';
import { addressOf } from './route.js';

export function JobPage({ uuid }: { uuid: string }) {
  const loaded = useApi<Job>(`berth/v1/jobs/${uuid}`, LIVE_MS);
  const workflows = useApi<{ workflows_url: string | null }>('berth/v1/about').data?.workflows_url;
  return (
    <Show of={loaded}>
      {(job) => (
        <>
          <div class="heading">
            <h1>
              {titleOf(job)} <Status of={job.status} />
            </h1>
            {!job.workspace_uuid && (
              <a class="button" href={addressOf('submit', { from: job.uuid })}>
                Run again
              </a>
            )}
          </div>
          {job.node_count !== null && <Nodes job={job} />}
          {job.waiting_reason && <p class="notice">{job.waiting_reason}</p>}
          <Problem message={job.failure?.message} />
          <Problem message={job.container?.runtime_status.warning} />
          {job.state !== 'Final' && <Actions job={job} onDone={loaded.reload} />}
          <div class="cards job-summary">
            <Facts job={job} history={workflows && `${workflows}/${job.uuid}`} />
            <Why job={job} />
          </div>
          <RelatedJobLists job={job} />
          {job.batch_uuid && job.node_count === null && <Graph batch={job.batch_uuid} current={job.uuid} />}
          <Results job={job} />
          <Checkpoint job={job} />
          <Inputs job={job} />
        </>
      )}
    </Show>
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
    Batch: job.batch_uuid && <a href={`#/batch/${job.batch_uuid}`}>{job.batch_uuid}</a>,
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
    <dl class="card">
      {Object.entries(facts).flatMap(([name, value]) =>
        value ? [<dt key={name}>{name}</dt>, <dd key={`${name}:`}>{value}</dd>] : [],
      )}
    </dl>
  );
}
