import { useState } from 'preact/hooks';
import type { StorageUse } from '../model/records/storage.js';
import { spellLimit } from '../model/sharing/spell-limit.js';
import type { UserWithLimits } from '../model/sharing/usage.js';
import { formatSize } from '../model/units.js';
import { useApi } from './api.js';
import { Empty, Show, Table } from './parts.js';
import { addressOf, useRoute } from './route.js';

const EVERY_MS = 10_000;
const QUOTAS = {
  max_gpus: 'GPUs',
  max_cores: 'Cores',
  max_memory: 'Memory',
  max_containers: 'Containers',
  max_storage: 'Storage',
};

const STORAGE: Record<Exclude<keyof StorageUse, 'name' | 'max_storage'>, string> = {
  total: 'Total',
  files: 'Files',
  images: 'Images',
  outputs: 'Outputs',
  checkpoints: 'Checkpoints',
  logs: 'Logs',
  trash: 'Trash',
  uploads: 'Unfinished uploads',
};

export function UsersPage() {
  const chosen = useRoute().query.get('user');
  const users = useApi<{ items: UserWithLimits[] }>('berth/v1/limits/all', EVERY_MS);
  return (
    <Show of={users}>
      {({ items }) => {
        if (!chosen) return <Users users={items} />;
        const user = items.find((one) => one.user === chosen);
        return user ? <OneUser user={user} /> : <Empty>There is no user {chosen}.</Empty>;
      }}
    </Show>
  );
}

const traitsOf = ({ group, is_admin, account, removed_at }: UserWithLimits) =>
  [removed_at && 'removed', is_admin && 'admin', `group ${group}`, account && `account ${account}`]
    .filter(Boolean)
    .join(' · ');

function Users({ users }: { users: UserWithLimits[] }) {
  const [search, setSearch] = useState('');
  const found = users.filter((one) => `${one.user} ${traitsOf(one)}`.toLowerCase().includes(search.toLowerCase()));
  return (
    <div class="users">
      <input
        type="search"
        aria-label="Find a user or group"
        placeholder="Find a user or group"
        value={search}
        onInput={({ currentTarget }) => setSearch(currentTarget.value)}
      />
      <Table head={['User', ...Object.values(QUOTAS)]}>
        {found.map((one) => (
          <tr key={one.user}>
            <td>
              <a href={addressOf('admin/users', { user: one.user })}>{one.user}</a>
              <small class="quiet">{traitsOf(one)}</small>
            </td>
            {Object.entries(QUOTAS).map(([name, label]) => (
              <td key={name} data-label={label}>
                <Quota label={label} limit={one.limits.find((limit) => limit.name === name)} />
              </td>
            ))}
          </tr>
        ))}
      </Table>
      {found.length === 0 && <p class="quiet">No user matches.</p>}
    </div>
  );
}

function Quota({ label, limit }: { label: string; limit: UserWithLimits['limits'][number] | undefined }) {
  if (!limit) return null;
  const { name, value } = limit;
  const used = limit.used ?? 0;
  if (typeof value !== 'number') return <>{spellLimit(name, used)}</>;
  return (
    <>
      {spellLimit(name, used)} <span class="quiet">of {spellLimit(name, value)}</span>
      <meter aria-label={label} value={used} max={value} high={value * 0.9} optimum={0} />
    </>
  );
}

function OneUser({ user }: { user: UserWithLimits }) {
  // This reads every stored collection, so it is not polled.
  const storage = useApi<{ items: StorageUse[] }>('berth/v1/usage/storage');
  return (
    <>
      <h2>
        {user.user} <span class="quiet">{traitsOf(user)}</span>
      </h2>
      <h2>Storage</h2>
      <Show of={storage}>
        {({ items }) => {
          const use = items.find(({ name }) => name === user.user);
          return (
            <dl class="card storage">
              {(Object.keys(STORAGE) as (keyof typeof STORAGE)[]).map((kind) => (
                <div key={kind}>
                  <dt>{STORAGE[kind]}</dt>
                  <dd>{formatSize(use?.[kind] ?? 0)}</dd>
                </div>
              ))}
            </dl>
          );
        }}
      </Show>
      <h2>Limits</h2>
      <Table head={['Limit', 'Value', 'In use', 'From']}>
        {user.limits.map(({ name, value, used, source }) => (
          <tr key={name} class={source === 'built in' ? 'quiet' : undefined}>
            <td>{name}</td>
            <td class="value">{spellLimit(name, value)}</td>
            <td class="value">{spellLimit(name, used ?? '')}</td>
            <td class="source">{source}</td>
          </tr>
        ))}
      </Table>
    </>
  );
}
