import './workspaces.css';
import { useEffect, useState } from 'preact/hooks';
import type { Job, User } from '../model/records/records.js';
import type { Workspace } from '../model/requests/workspace.js';
import { plural } from '../model/units.js';
import { useApi, withQuery } from './api.js';
import { ago, Empty, LIVE_MS, Show, Status, titleOf } from './parts.js';
import { TerminalPane } from './terminal.js';
import { WorkspaceActions } from './workspace-actions.js';
import { OpenPort } from './workspace-apps.js';
import { StartForm } from './workspace-forms.js';

const REQUEST_UUID = /^\w{5}-xvhdp-\w{15}$/;

/** `id` is empty for the list, and otherwise a workspace's name or uuid, or a job's uuid. */
export function WorkspacesPage({ id }: { id: string }) {
  const user = useApi<User>('arvados/v1/users/current');
  return (
    <Show of={user}>
      {(me) => {
        if (!id) return <List me={me} />;
        return REQUEST_UUID.test(id) ? <JobTerminal uuid={id} me={me} /> : <OneWorkspace id={id} me={me} />;
      }}
    </Show>
  );
}

function List({ me }: { me: User }) {
  const workspaces = useApi<{ items: Workspace[] }>('berth/v1/workspaces', LIVE_MS);
  const users = useApi<{ items: User[] }>(me.is_admin ? withQuery('arvados/v1/users', { limit: 1000 }) : null);
  const [isStarting, setStarting] = useState(false);
  const cards = (items: Workspace[]) => (
    <div class="cards workspaces">
      {items.map((workspace) => {
        const { uuid, name, status, owner_uuid } = workspace;
        const isOwn = owner_uuid === me.uuid;
        const owner = users.data?.items.find((user) => user.uuid === owner_uuid)?.username;
        return (
          <section key={uuid} class="card" aria-label={name}>
            <h2>
              <a href={`#/workspaces/${uuid}`}>{isOwn || !owner ? name : `${owner}/${name}`}</a> <Status of={status} />
            </h2>
            <Facts workspace={workspace} />
            <WorkspaceActions workspace={workspace} isOwn={isOwn} reload={workspaces.reload}>
              {status === 'running' && (
                <a class="button" href={`#/workspaces/${uuid}`}>
                  Terminal
                </a>
              )}
            </WorkspaceActions>
          </section>
        );
      })}
    </div>
  );
  return (
    <>
      <div class="heading">
        <h1>Workspaces</h1>
        <button
          type="button"
          class={isStarting ? undefined : 'primary'}
          aria-expanded={isStarting}
          onClick={() => setStarting(!isStarting)}
        >
          {isStarting ? 'Close the form' : 'New workspace'}
        </button>
      </div>
      {isStarting && <StartForm />}
      <Show of={workspaces}>
        {({ items }) => {
          const [own, others] = [true, false].map((isOwn) =>
            items.filter(({ owner_uuid }) => (owner_uuid === me.uuid) === isOwn),
          ) as [Workspace[], Workspace[]];
          return (
            <>
              {own.length > 0 && cards(own)}
              {own.length === 0 && !isStarting && (
                <Empty>You have no workspace. A workspace is a container to work in, which keeps its files.</Empty>
              )}
              {others.length > 0 && <h2>Other users' workspaces</h2>}
              {others.length > 0 && cards(others)}
            </>
          );
        }}
      </Show>
    </>
  );
}

function Facts({ workspace }: { workspace: Workspace }) {
  const { container_image, runner, gpu_uuids, stopped_at } = workspace;
  const facts = [
    container_image,
    runner && `on ${runner}`,
    stopped_at && `stopped ${ago(stopped_at)}`,
    gpu_uuids.length > 0 && `${stopped_at ? 'still holds ' : ''}${plural(gpu_uuids.length, 'GPU')}`,
  ];
  return (
    <>
      <p class="quiet">
        {facts.filter(Boolean).join(' · ')} · <a href={`#/job/${workspace.request_uuid}`}>log and plots</a>
      </p>
      {workspace.note && <p class="notice">{workspace.note}</p>}
    </>
  );
}

function OneWorkspace({ id, me }: { id: string; me: User }) {
  const loaded = useApi<Workspace>(`berth/v1/workspaces/${id}`, LIVE_MS);
  return (
    <div class="workspace">
      <Show of={loaded}>
        {(workspace) => {
          const { name, status, request_uuid, owner_uuid } = workspace;
          const isOwn = owner_uuid === me.uuid;
          return (
            <>
              <h1>
                {name} <Status of={status} />
              </h1>
              <Facts workspace={workspace} />
              <WorkspaceActions workspace={workspace} isOwn={isOwn} reload={loaded.reload}>
                {status === 'running' && isOwn && <OpenPort requestUuid={request_uuid} />}
              </WorkspaceActions>
              <Shell
                key={request_uuid}
                requestUuid={request_uuid}
                status={status}
                warning={isOwn ? undefined : "This is another user's workspace."}
              />
            </>
          );
        }}
      </Show>
    </div>
  );
}

function JobTerminal({ uuid, me }: { uuid: string; me: User }) {
  const loaded = useApi<Job>(`berth/v1/jobs/${uuid}`, LIVE_MS);
  return (
    <div class="workspace">
      <Show of={loaded}>
        {(job) => (
          <>
            <h1>
              <a href={`#/job/${uuid}`}>{titleOf(job)}</a> <Status of={job.status} />
            </h1>
            {job.status === 'running' && job.owner_uuid === me.uuid && (
              <div class="actions">
                <OpenPort requestUuid={uuid} />
              </div>
            )}
            <Shell
              requestUuid={uuid}
              status={job.status}
              warning="A terminal or an app can change anything in a job, so its result will then never be reused."
            />
          </>
        )}
      </Show>
    </div>
  );
}

/** With a warning, the terminal opens only when the user asks. Once open, it stays to show how it ended. */
function Shell({ requestUuid, status, warning }: { requestUuid: string; status: string; warning: string | undefined }) {
  const [isOpen, setOpen] = useState(false);
  const isRunning = status === 'running';
  useEffect(() => {
    if (isRunning && !warning) setOpen(true);
  }, [isRunning, warning]);
  if (isOpen) return <TerminalPane requestUuid={requestUuid} isRunning={isRunning} />;
  if (!isRunning) return <Empty>It has a terminal only while it is running.</Empty>;
  return warning ? (
    <div class="empty">
      <p>{warning}</p>
      <button type="button" class="primary" onClick={() => setOpen(true)}>
        Open a terminal
      </button>
    </div>
  ) : null;
}
