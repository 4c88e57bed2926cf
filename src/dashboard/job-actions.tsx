import { useState } from 'preact/hooks';
import type { Job } from '../model/records/records.js';
import { MAX_PRIORITY } from '../model/requests/states.js';
import { call } from './api.js';
import { Problem } from './parts.js';

function fieldOf(event: Event, name: string) {
  event.preventDefault();
  return new FormData(event.target as HTMLFormElement).get(name);
}

/** What can be done with a job that has not ended. */
export function Actions({ job, onDone }: { job: Job; onDone(): void }) {
  const [problem, setProblem] = useState<string>();
  const act = (action: Promise<unknown>) =>
    action
      .then(
        () => setProblem(undefined),
        (error) => setProblem(error.message),
      )
      .finally(onDone);
  const request = `arvados/v1/container_requests/${job.uuid}`;
  const steer = (verb: string) => act(call(`${request}/${verb}`, { method: 'POST' }));
  const setPriority = (event: Event) =>
    act(call(request, { method: 'PUT', json: { priority: fieldOf(event, 'priority') } }));
  async function openPort(event: Event): Promise<void> {
    const json = { port: Number(fieldOf(event, 'port')) };
    const { url } = await (await call(`berth/v1/jobs/${job.uuid}/app_links`, { method: 'POST', json })).json();
    // The app is the user's own code, and must get no handle on the dashboard's window.
    open(url, '_blank', 'noopener,noreferrer');
  }
  return (
    <>
      <div class="job-actions">
        <form onSubmit={setPriority}>
          <input
            key={job.priority}
            name="priority"
            type="number"
            min={0}
            max={MAX_PRIORITY}
            defaultValue={job.priority ?? ''}
            aria-label="Priority"
            required
          />
          <button type="submit">Set priority</button>
        </form>
        <div class="actions">
          <button type="button" onClick={() => steer(job.paused ? 'resume' : 'pause')}>
            {job.paused ? 'Resume' : 'Pause'}
          </button>
          <button type="button" class="danger" onClick={() => confirm('Cancel this job?') && steer('cancel')}>
            Cancel
          </button>
        </div>
        {job.status === 'running' && (
          <form onSubmit={(event) => act(openPort(event))}>
            <a class="button" href={`#/workspaces/${job.uuid}`}>
              Terminal
            </a>
            <input name="port" type="number" min={1} max={65_535} placeholder="6006" aria-label="Port" required />
            <button type="submit">Open port</button>
          </form>
        )}
      </div>
      <Problem message={problem} />
    </>
  );
}
