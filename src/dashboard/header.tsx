import type { User } from '../model/records/records.js';
import { call, setToken, storedToken, useApi } from './api.js';

const SECTIONS = { jobs: 'Jobs', workspaces: 'Workspaces', cluster: 'Cluster', usage: 'Usage', admin: 'Admin' };
export type Section = keyof typeof SECTIONS;

const logOut = () =>
  call('berth/v1/logout', { method: 'POST' }).then(
    () => setToken(null),
    (error) => {
      // A refused token has been forgotten already.
      if (storedToken()) alert(`This browser is logged out, but its token was not ended: ${error.message}`);
      setToken(null);
    },
  );

export function Header({ section }: { section: Section | undefined }) {
  const { data: user } = useApi<User>('arvados/v1/users/current');
  return (
    <header class="site">
      <strong>Berth</strong>
      <nav aria-label="Sections">
        {Object.entries(SECTIONS)
          .filter(([name]) => name !== 'admin' || user?.is_admin)
          .map(([name, label]) => (
            <a key={name} href={`#/${name}`} aria-current={name === section ? 'page' : undefined}>
              {label}
            </a>
          ))}
      </nav>
      <span class="quiet">{user?.username}</span>
      <button type="button" onClick={logOut}>
        Log out
      </button>
    </header>
  );
}
