import './cluster.css';
import { useMemo } from 'preact/hooks';
import type { Gpu } from '../model/gpus/unmanaged.js';
import type { Runner } from '../model/records/records.js';
import { formatSize, plural } from '../model/units.js';
import { useApi } from './api.js';
import { colourOf, Empty, LIVE_MS, Show, Status } from './parts.js';
import { addressOf, navigate, useRoute } from './route.js';
import { GpuTimeline } from './timeline.js';

const REACHES = { '0.25': '15 minutes', 1: '1 hour', 6: '6 hours', 24: '1 day', 168: '1 week' };
const DEFAULT_HOURS = '6';

export function Cluster() {
  const { query } = useRoute();
  const machine = query.get('machine') || undefined;
  const hours = Object.keys(REACHES).find((one) => one === query.get('hours')) ?? DEFAULT_HOURS;
  const runners = useApi<{ items: Runner[] }>('berth/v1/runners', LIVE_MS);
  const gpus = useApi<{ items: Gpu[] }>('berth/v1/gpus', LIVE_MS).data?.items ?? [];
  const free = gpus.filter(({ holders, problem }) => holders.length === 0 && !problem).length;
  // The timeline is large, and has its own, slower pace.
  const timeline = useMemo(() => <GpuTimeline hours={Number(hours)} runner={machine} />, [hours, machine]);
  const choose = (changes: Record<string, string>) =>
    navigate(addressOf('cluster', { machine, hours, ...changes }), { replace: true });
  return (
    <>
      <div class="heading">
        <h1>Cluster</h1>
        {(gpus.length > 0 || machine) && (
          <div class="actions cluster-choices">
            <span class="quiet">
              {free} of {plural(gpus.length, 'GPU')} idle
            </span>
            <label>
              Machine
              <select value={machine ?? ''} onChange={({ currentTarget }) => choose({ machine: currentTarget.value })}>
                <option value="">All</option>
                {runners.data?.items.map(({ name }) => (
                  <option key={name}>{name}</option>
                ))}
              </select>
            </label>
            <label>
              Back and ahead
              <select value={hours} onChange={({ currentTarget }) => choose({ hours: currentTarget.value })}>
                {Object.entries(REACHES)
                  .sort(([a], [b]) => Number(a) - Number(b))
                  .map(([value, words]) => (
                    <option key={value} value={value}>
                      {words}
                    </option>
                  ))}
              </select>
            </label>
          </div>
        )}
      </div>
      {(gpus.length > 0 || machine) && timeline}
      <Show of={runners}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty command="berth runner token">No runner has joined yet. This prints what one needs:</Empty>
          ) : (
            <div class="cards machines">
              {items
                .filter(({ name }) => !machine || name === machine)
                .map((runner) => (
                  <Machine key={runner.uuid} runner={runner} gpus={gpus.filter((gpu) => gpu.runner === runner.name)} />
                ))}
            </div>
          )
        }
      </Show>
    </>
  );
}

function Machine({ runner, gpus }: { runner: Runner; gpus: Gpu[] }) {
  // A card with slices has a row to itself, and whole cards of one model share one.
  const rowOf = (gpu: Gpu) => (gpu.profile ? cardOf(gpu) : gpu.model);
  const rows = [...new Set(gpus.map(rowOf))];
  const { holders } = runner;
  return (
    <section class="card">
      <h2>
        {runner.name} <Status of={runner.status} />
      </h2>
      {runner.reason && <p class="problem">{runner.reason}</p>}
      <Bar
        label="Cores"
        text={`${runner.booked_vcpus} of ${runner.vcpus}`}
        parts={holders.map(({ user, vcpus }) => [user, vcpus / runner.vcpus])}
      />
      <Bar
        label="Memory"
        text={`${formatSize(runner.booked_ram)} of ${formatSize(runner.ram)}`}
        parts={holders.map(({ user, ram }) => [user, ram / runner.ram])}
      />
      {rows.map((row) => (
        <Devices key={row} devices={gpus.filter((gpu) => rowOf(gpu) === row)} />
      ))}
      <ul class="legend">
        {holders.map(({ user, containers }) => (
          <li key={user}>
            <i style={colourOf(user)} /> {user}: {plural(containers, 'container')}
          </li>
        ))}
      </ul>
    </section>
  );
}

const cardOf = ({ label }: Gpu) => label.replace(/:.*/, '');

function Bar({ label, text, parts }: { label: string; text: string; parts: [user: string, share: number][] }) {
  return (
    <>
      <p class="caption">
        {label} <span>{text}</span>
      </p>
      <div class="bar">
        {parts.map(([user, share]) => (
          <i key={user} title={user} style={{ ...colourOf(user), width: `${share * 100}%` }} />
        ))}
      </div>
    </>
  );
}

function Devices({ devices }: { devices: Gpu[] }) {
  const cards = [...new Set(devices.map(cardOf))];
  return (
    <>
      <p class="caption">
        {cards.length > 1 ? plural(cards.length, 'GPU') : `GPU ${cards[0]}`} <span>{devices[0]?.model}</span>
      </p>
      <div class={cards.length > 1 ? 'devices whole' : 'devices'}>
        {devices.map(({ uuid, label, profile, memory, problem, holders: [holder] }) => (
          <div
            key={uuid}
            class={holder && 'held'}
            title={problem ?? `${label} ${holder?.type ?? ''} ${holder?.state ?? ''}`}
            style={{ flexGrow: Number.parseInt(profile ?? '1', 10), ...(holder && colourOf(holder.user)) }}
          >
            <b>{holder?.user ?? (problem ? 'unavailable' : 'free')}</b>
            {profile ?? (cards.length > 1 ? `GPU ${label}` : memory && formatSize(memory))}
          </div>
        ))}
      </div>
    </>
  );
}
