import { useState } from 'preact/hooks';
import type { ContainerRequest, Page, User } from '../model/records/records.js';
import { useApi, withQuery } from './api.js';
import { ago, Empty, LIVE_MS, Show, Status, Table, titleOf } from './parts.js';

const PAGE = 50;
const FIELDS = [
  'uuid',
  'name',
  'status',
  'priority',
  'owner_uuid',
  'created_at',
  'container_image',
  'entrypoint',
  'command',
  'waiting_reason',
  'failure',
];

export function Queue() {
  const users = useApi<Page<User>>('arvados/v1/users?limit=1000').data?.items ?? [];
  return (
    <>
      <h1>Queue</h1>
      <Requests users={users} states={['Uncommitted', 'Committed']} order={['created_at asc']}>
        <Empty command="berth run busybox echo hello">Nothing is waiting or running. Start a job:</Empty>
      </Requests>
      <h2>Finished</h2>
      <Requests users={users} states={['Final']} order={['modified_at desc']}>
        <Empty>No job has finished yet.</Empty>
      </Requests>
    </>
  );
}

function Requests({
  users,
  states,
  order,
  children,
}: {
  users: User[];
  states: string[];
  order: string[];
  children: preact.ComponentChildren;
}) {
  const [offset, setOffset] = useState(0);
  const query = { filters: [['state', 'in', states]], order, select: FIELDS, offset, limit: PAGE + 1, count: 'none' };
  const page = useApi<Page<ContainerRequest>>(withQuery('arvados/v1/container_requests', query), LIVE_MS);
  return (
    <Show of={page}>
      {({ items }) =>
        items.length + offset === 0 ? (
          children
        ) : (
          <div class="requests">
            <Table head={['Job', 'Status', 'User', 'Priority', 'Submitted', 'Note']}>
              {items.slice(0, PAGE).map((request) => (
                <tr key={request.uuid}>
                  <td>
                    <a href={`#/job/${request.uuid}`}>{titleOf(request)}</a>
                  </td>
                  <td>
                    <Status of={request.status} />
                  </td>
                  <td>{users.find(({ uuid }) => uuid === request.owner_uuid)?.username}</td>
                  <td class="wide-only">{request.priority}</td>
                  <td>{ago(request.created_at)}</td>
                  <td class="quiet">{request.waiting_reason ?? request.failure?.message}</td>
                </tr>
              ))}
            </Table>
            <p class="actions">
              {offset > 0 && (
                <button type="button" onClick={() => setOffset(offset - PAGE)}>
                  Previous
                </button>
              )}
              {items.length > PAGE && (
                <button type="button" onClick={() => setOffset(offset + PAGE)}>
                  Next
                </button>
              )}
            </p>
          </div>
        )
      }
    </Show>
  );
}
