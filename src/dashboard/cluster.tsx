import type { Gpu } from '../model/gpus/unmanaged.js';
import type { Runner } from '../model/records/records.js';
import { formatSize, plural } from '../model/units.js';
import { useApi } from './api.js';
import { colourOf, Empty, LIVE_MS, Show, Status } from './parts.js';

export function Cluster() {
  const runners = useApi<{ items: Runner[] }>('berth/v1/runners', LIVE_MS);
  const gpus = useApi<{ items: Gpu[] }>('berth/v1/gpus', LIVE_MS).data?.items ?? [];
  return (
    <>
      <h1>Cluster</h1>
      <Show of={runners}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty command="berth runner token">No runner has joined yet. This prints what one needs:</Empty>
          ) : (
            <div class="cards">
              {items.map((runner) => (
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
  const cards = [...new Set(gpus.map(cardOf))];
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
      {cards.map((card) => (
        <Card key={card} index={card} devices={gpus.filter((gpu) => cardOf(gpu) === card)} />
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

function Card({ index, devices }: { index: string; devices: Gpu[] }) {
  return (
    <>
      <p class="caption">
        GPU {index} <span>{devices[0]?.model}</span>
      </p>
      <div class="devices">
        {devices.map(({ uuid, label, profile, memory, problem, holders: [holder] }) => (
          <div
            key={uuid}
            class={holder && 'held'}
            title={problem ?? `${label} ${holder?.type ?? ''} ${holder?.state ?? ''}`}
            style={{ flexGrow: Number.parseInt(profile ?? '1', 10), ...(holder && colourOf(holder.user)) }}
          >
            <b>{holder?.user ?? (problem ? 'unavailable' : 'free')}</b>
            {profile ?? (memory && formatSize(memory))}
          </div>
        ))}
      </div>
    </>
  );
}
