// First, so that each page's own styles come later and win.
import './app.css';
import { type ComponentChildren, render } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import { AdminPage } from './admin.js';
import { storedToken } from './api.js';
import { BatchPage } from './batch.js';
import { Cluster } from './cluster.js';
import { Header, type Section } from './header.js';
import { JobPage } from './job.js';
import { JobsPage } from './jobs.js';
import { Login } from './login.js';
import { QueuePage } from './queue.js';
import { type Route, useRoute } from './route.js';
import { SubmitPage } from './submit.js';
import { UsagePage } from './usage.js';
import { WorkspacesPage } from './workspaces.js';

function pageAt(route: Route): [Section | undefined, ComponentChildren] {
  // Pages put the id into API paths.
  const id = encodeURIComponent(route.id);
  const from = route.query.get('from');
  switch (route.page) {
    case 'jobs':
      return ['jobs', <JobsPage query={route.query} />];
    case 'queue':
      return ['jobs', <QueuePage />];
    case 'submit':
      return ['jobs', <SubmitPage key={from} from={from} />];
    case 'job':
      return ['jobs', <JobPage uuid={id} />];
    case 'batch':
      return ['jobs', <BatchPage uuid={id} />];
    case 'workspaces':
      return ['workspaces', <WorkspacesPage id={id} />];
    case '':
    case 'cluster':
      return ['cluster', <Cluster />];
    case 'usage':
      return ['usage', <UsagePage />];
    case 'admin':
      return ['admin', <AdminPage id={id} />];
    default:
      return [undefined, <NotFound />];
  }
}

const NotFound = () => (
  <>
    <h1>No such page</h1>
    <p>
      The dashboard has nothing at this address. <a href="#/jobs">See your jobs.</a>
    </p>
  </>
);

function App() {
  const route = useRoute();
  useHeadingAsTitle();
  if (route.page === 'login' || !storedToken()) return <Login code={route.page === 'login' ? route.id : ''} />;
  return <Shell route={route} />;
}

function Shell({ route }: { route: Route }) {
  const [section, page] = pageAt(route);
  const path = `${route.page}/${route.id}`;
  const main = useRef<HTMLElement>(null);
  const shown = useRef(path);
  // A new page takes the focus, since the link that led to it may be gone. A new query leaves the focus alone.
  useLayoutEffect(() => {
    if (shown.current === path) return;
    shown.current = path;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);
  return (
    <>
      {/* A button, because a link to #main would change the route. */}
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Header section={section} />
      <main key={path} ref={main} tabIndex={-1}>
        {page}
      </main>
    </>
  );
}

/** The tab's title follows the page's heading, which for a job includes its status. */
function useHeadingAsTitle(): void {
  useEffect(() => {
    function update(): void {
      const heading = document.querySelector('h1')?.textContent?.trim();
      const title = heading && heading !== 'Berth' ? `${heading} · Berth` : 'Berth';
      if (document.title !== title) document.title = title;
    }
    const observer = new MutationObserver(update);
    observer.observe(document.body, { childList: true, characterData: true, subtree: true });
    update();
    return () => observer.disconnect();
  }, []);
}

render(<App />, document.body);
