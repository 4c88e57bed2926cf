import './admin.css';
import type { User } from '../model/records/records.js';
import type { PolicyInForce } from '../model/sharing/policy-record.js';
import { PolicyPage, PolicyWarnings } from './admin-policy.js';
import { RunnersPage } from './admin-runners.js';
import { UsersPage } from './admin-users.js';
import { useApi } from './api.js';
import { Empty, Show } from './parts.js';

const TABS = { users: 'Users', runners: 'Runners', policy: 'Policy' };
const EVERY_MS = 5000;

export function AdminPage({ id }: { id: string }) {
  const user = useApi<User>('arvados/v1/users/current');
  return (
    <>
      <h1>Admin</h1>
      <Show of={user}>
        {({ is_admin }) =>
          is_admin ? (
            <Tabs tab={Object.hasOwn(TABS, id) ? id : 'users'} />
          ) : (
            <Empty command="berth limits">These pages are for admins. This shows your own limits:</Empty>
          )
        }
      </Show>
    </>
  );
}

function Tabs({ tab }: { tab: string }) {
  const policy = useApi<PolicyInForce>('berth/v1/policy', EVERY_MS);
  return (
    <div class="admin">
      <nav class="tabs" aria-label="Admin">
        {Object.entries(TABS).map(([name, label]) => (
          <a key={name} href={`#/admin/${name}`} aria-current={name === tab ? 'page' : undefined}>
            {label}
          </a>
        ))}
      </nav>
      {policy.data && tab !== 'runners' && <PolicyWarnings policy={policy.data} />}
      {tab === 'users' && <UsersPage />}
      {tab === 'runners' && <RunnersPage />}
      {tab === 'policy' && <Show of={policy}>{(data) => <PolicyPage policy={data} />}</Show>}
    </div>
  );
}
