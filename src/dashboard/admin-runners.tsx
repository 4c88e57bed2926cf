import type { Runner as RunnerRecord } from '../model/records/records.js';
import { formatSize, plural } from '../model/units.js';
import { call, useApi } from './api.js';
import { ago, Empty, LIVE_MS, Problem, Show, Status } from './parts.js';
import { addressOf } from './route.js';
import { useAction } from './use-action.js';

type Runner = RunnerRecord & { draining: boolean };

export function RunnersPage() {
  const runners = useApi<{ items: Runner[] }>('berth/v1/runners', LIVE_MS);
  return (
    <Show of={runners}>
      {({ items }) =>
        items.length === 0 ? (
          <Empty command="berth runner token">No runner has joined yet. This prints what one needs:</Empty>
        ) : (
          <>
            <p>A draining runner finishes its running jobs, and is given no new ones until you take it back.</p>
            <ul class="card runners">
              {items.map((runner) => (
                <Row key={runner.uuid} runner={runner} reload={runners.reload} />
              ))}
            </ul>
          </>
        )
      }
    </Show>
  );
}

function Row({ runner, reload }: { runner: Runner; reload(): void }) {
  const { name, status, reason, containers, draining } = runner;
  const { run, error, isBusy } = useAction(reload);
  const drain = (method: string, query = '') => run(() => call(`berth/v1/runners/${name}/drain${query}`, { method }));
  const moveJobs = () =>
    confirm(`Stop the jobs on ${name} that have a checkpoint folder, so that they go on elsewhere?`) &&
    drain('PUT', '?now=true');
  const facts = [
    plural(containers, 'container'),
    `${runner.booked_vcpus} of ${plural(runner.vcpus, 'core')}`,
    `${formatSize(runner.scratch_free)} of disk free`,
    `Berth ${runner.version}`,
    ...(status === 'away' || status === 'lost' ? [`last seen ${ago(runner.last_seen_at)}`] : []),
  ];
  return (
    <li>
      <div>
        <a href={addressOf('cluster', { machine: name })}>{name}</a> <Status of={status} />
        <p class="quiet">{facts.join(' · ')}</p>
      </div>
      <div class="actions">
        <button
          type="button"
          aria-disabled={isBusy}
          aria-label={`${draining ? 'Take back' : 'Drain'} ${name}`}
          onClick={() => drain(draining ? 'DELETE' : 'PUT')}
        >
          {draining ? 'Take back' : 'Drain'}
        </button>
        {status === 'set aside' && (
          <button type="button" aria-disabled={isBusy} onClick={() => drain('DELETE')}>
            Try it again
          </button>
        )}
        {status === 'draining' && (
          <button type="button" aria-disabled={isBusy} onClick={moveJobs}>
            Move jobs now
          </button>
        )}
      </div>
      {reason && <p class="notice">{reason}</p>}
      <Problem message={error} />
    </li>
  );
}
