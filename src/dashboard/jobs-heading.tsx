const VIEWS = { jobs: 'Jobs', queue: 'Queue' };
const TABS = { jobs: 'Job list', queue: "Everybody's queue" };

export function JobsHeading({ view }: { view: keyof typeof VIEWS }) {
  return (
    <>
      <div class="heading">
        <h1>{VIEWS[view]}</h1>
        <a class="button primary" href="#/submit">
          New job
        </a>
      </div>
      <nav class="tabs" aria-label="Views">
        {Object.entries(TABS).map(([name, label]) => (
          <a key={name} href={`#/${name}`} aria-current={name === view ? 'page' : undefined}>
            {label}
          </a>
        ))}
      </nav>
    </>
  );
}
