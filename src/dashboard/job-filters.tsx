import { useEffect, useRef, useState } from 'preact/hooks';
import type { Page, Runner, User } from '../model/records/records.js';
import { STATUSES } from '../model/requests/states.js';
import { useApi } from './api.js';
import { Field } from './parts.js';
import { addressOf, currentRoute, navigate } from './route.js';

export const FILTERS = ['q', 'status', 'since', 'runner', 'user', 'batch'] as const;
export type Filters = Partial<Record<(typeof FILTERS)[number], string>>;

const TYPING_PAUSE_MS = 250;
const AGES = { '1h': 'in the last hour', '1d': 'in the last day', '7d': 'in the last week', '30d': 'in 30 days' };

const named = (names: readonly string[]) => Object.fromEntries(names.map((name) => [name, name]));

/** The address holds the filters. A change of one leads to the first page. */
export function JobFilters({ filters, isAdmin }: { filters: Filters; isAdmin: boolean }) {
  const users = useApi<Page<User>>(isAdmin ? 'arvados/v1/users?limit=1000' : null).data?.items ?? [];
  const runners = useApi<{ items: Runner[] }>('berth/v1/runners').data?.items ?? [];
  const [typed, setTyped] = useState(filters.q ?? '');
  const pause = useRef<number | undefined>(undefined);
  /** The address that typing last led to. More typing replaces it, so that the back button undoes a whole search. */
  const searched = useRef<string | undefined>(undefined);

  useEffect(() => {
    function follow(): void {
      if (location.hash === searched.current) return;
      searched.current = undefined;
      clearTimeout(pause.current);
      setTyped(currentRoute().query.get('q') ?? '');
    }
    addEventListener('hashchange', follow);
    return () => {
      removeEventListener('hashchange', follow);
      clearTimeout(pause.current);
    };
  }, []);

  function search(q: string): void {
    clearTimeout(pause.current);
    const replace = searched.current === location.hash;
    searched.current = addressOf('jobs', { ...filters, q });
    navigate(searched.current, { replace });
  }

  function type(q: string): void {
    setTyped(q);
    clearTimeout(pause.current);
    pause.current = window.setTimeout(() => search(q), TYPING_PAUSE_MS);
  }

  function choice(name: keyof Filters, label: string, any: string, options: Record<string, string>) {
    const value = filters[name] ?? '';
    // An address may hold a value that is not on offer, such as since=90m.
    const all = [['', any], ...Object.entries({ ...(value && { [value]: value }), ...options })];
    return (
      <Field label={label}>
        <select
          value={value}
          onChange={(event) => navigate(addressOf('jobs', { ...filters, q: typed, [name]: event.currentTarget.value }))}
        >
          {all.map(([option, text]) => (
            <option key={option} value={option}>
              {text}
            </option>
          ))}
        </select>
      </Field>
    );
  }

  return (
    <search>
      <form
        class="job-filters"
        onSubmit={(event) => {
          event.preventDefault();
          search(typed);
        }}
      >
        <Field label="Search">
          <input
            type="search"
            placeholder="Name, image, command or id"
            maxLength={200}
            value={typed}
            onInput={(event) => type(event.currentTarget.value)}
          />
        </Field>
        {choice('status', 'Status', 'any', named(['unfinished', ...STATUSES]))}
        {choice('since', 'Submitted', 'at any time', AGES)}
        {(runners.length > 1 || filters.runner) &&
          choice('runner', 'Runner', 'any', named(runners.map(({ name }) => name)))}
        {(isAdmin || filters.user) &&
          choice('user', 'User', 'everybody', named(users.map(({ username }) => username).sort()))}
      </form>
    </search>
  );
}
