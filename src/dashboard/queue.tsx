import './jobs.css';
import { useState } from 'preact/hooks';
import type { Queue, QueueEntry } from '../model/records/queue.js';
import { runnersOf, timeLeft } from '../model/records/queue-text.js';
import { shorten } from '../model/requests/summary.js';
import { plural } from '../model/units.js';
import { useApi } from './api.js';
import { JobsHeading } from './jobs-heading.js';
import { Empty, LIVE_MS, lasted, Show, Status, Table } from './parts.js';
import { ExpectedStart } from './times.js';

const PAGE = 100;

export function QueuePage() {
  const queue = useApi<Queue>('berth/v1/queue', LIVE_MS);
  const [length, setLength] = useState(PAGE);
  return (
    <>
      <JobsHeading view="queue" />
      <Show of={queue}>
        {({ items, unlisted, private: isPrivate }) => (
          <>
            {isPrivate && <p class="notice">The policy hides other users' jobs.</p>}
            {items.length === 0 ? (
              <Empty command="berth run busybox echo hello">Nothing is waiting or running. Start a job:</Empty>
            ) : (
              <div class="job-table">
                <Table head={['Job', 'Place', 'Status', 'User', 'GPUs', 'Cores', 'Run', 'Left', 'Starts', 'Runner']}>
                  {items.slice(0, length).map((entry, index) => (
                    <Entry key={entry.request_uuid ?? index} entry={entry} />
                  ))}
                </Table>
              </div>
            )}
            {items.length > length && (
              <p class="actions list-pager">
                <button type="button" onClick={() => setLength(length + PAGE)}>
                  Show more ({items.length - length} left)
                </button>
              </p>
            )}
            {unlisted > 0 && <p class="quiet">{plural(unlisted, 'container')} further back, and not listed.</p>}
          </>
        )}
      </Show>
    </>
  );
}

function Entry({ entry }: { entry: QueueEntry }) {
  const { request_uuid: uuid, name, status, started_at } = entry;
  return (
    <tr>
      <td class="title">
        {uuid ? (
          <a href={`#/job/${uuid}`}>{name ? shorten(name, 70) : uuid.slice(-10)}</a>
        ) : (
          <span class="quiet">another user's job</span>
        )}
      </td>
      <td data-label="Place">{entry.place}</td>
      <td>
        <Status of={status} />
      </td>
      <td>{entry.user}</td>
      <td data-label="GPUs">{entry.gpus || null}</td>
      <td data-label="Cores">{entry.vcpus}</td>
      <td data-label="Run">{started_at && lasted(started_at, null)}</td>
      <td data-label="Left">{timeLeft(entry, Date.now())}</td>
      <td data-label="Starts">{status === 'queued' && <ExpectedStart at={entry.expected_start} />}</td>
      <td data-label="On">{runnersOf(entry) || null}</td>
    </tr>
  );
}
