import { useEffect, useState } from 'preact/hooks';

/** An address of the form `#/PAGE/ID?QUERY`. */
export interface Route {
  page: string;
  id: string;
  query: URLSearchParams;
}

export function currentRoute(): Route {
  const [, path = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  const [, page = '', id = ''] = path.split('/');
  return { page, id, query: new URLSearchParams(query) };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const update = () => setRoute(currentRoute());
    addEventListener('hashchange', update);
    // The address may have changed between the first render and this effect.
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  return route;
}

/** Leaves out empty values, so that a page has one address for one state. */
export function addressOf(path: string, query: Record<string, string | undefined> = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return pairs.length > 0 ? `#/${path}?${new URLSearchParams(pairs)}` : `#/${path}`;
}

/** With `replace`, the back button skips the current address. */
export function navigate(address: string, { replace = false } = {}): void {
  if (replace) location.replace(address);
  else location.hash = address;
}
