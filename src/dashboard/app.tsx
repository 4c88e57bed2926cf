import { render } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { User } from '../model/records/records.js';
import { call, setToken, storedToken, useApi } from './api.js';
import { Cluster } from './cluster.js';
import { JobPage } from './job.js';
import { Login } from './login.js';
import { Queue } from './queue.js';
import { UsagePage } from './usage.js';

const PAGES = { cluster: Cluster, queue: Queue, usage: UsagePage };

function App() {
  const [{ hash }, setPlace] = useState({ hash: location.hash });
  useEffect(() => {
    addEventListener('hashchange', () => setPlace({ hash: location.hash }));
  }, []);
  const [, page = 'cluster', id = ''] = hash.split('/');
  if (page === 'login' || !storedToken()) return <Login code={page === 'login' ? id : ''} />;
  const Page = Object.hasOwn(PAGES, page) ? PAGES[page as keyof typeof PAGES] : Cluster;
  return (
    <>
      <Header page={page === 'job' ? 'queue' : page} />
      <main>{page === 'job' ? <JobPage key={id} uuid={encodeURIComponent(id)} /> : <Page />}</main>
    </>
  );
}

function Header({ page }: { page: string }) {
  const { data: user } = useApi<User>('arvados/v1/users/current');
  const logOut = () =>
    call('berth/v1/logout', { method: 'POST' }).then(
      () => setToken(null),
      (error) => {
        // A refused token has been forgotten already.
        if (storedToken()) alert(`This browser is logged out, but its token was not ended: ${error.message}`);
        setToken(null);
      },
    );
  return (
    <header>
      <strong>Berth</strong>
      <nav>
        {Object.keys(PAGES).map((name) => (
          <a key={name} href={`#/${name}`} aria-current={name === page ? 'page' : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <span class="quiet wide-only">{user?.username}</span>
      <button type="button" onClick={logOut}>
        Log out
      </button>
    </header>
  );
}

render(<App />, document.body);
