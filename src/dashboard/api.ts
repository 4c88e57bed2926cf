import { useEffect, useState } from 'preact/hooks';

const TOKEN = 'berth-token';

export const storedToken = () => localStorage.getItem(TOKEN);

/** Null logs out. The token travels in a header and never in a cookie, so no other site can act with it. */
export function setToken(token: string | null): void {
  if (token === null) localStorage.removeItem(TOKEN);
  else localStorage.setItem(TOKEN, token);
  dispatchEvent(new HashChangeEvent('hashchange'));
}

export async function call(path: string, { json, ...init }: RequestInit & { json?: unknown } = {}): Promise<Response> {
  const response = await fetch(path, {
    body: json === undefined ? null : JSON.stringify(json),
    ...init,
    headers: { authorization: `Bearer ${storedToken()}`, ...(init.headers as Record<string, string>) },
  }).catch(() => {
    throw new Error('Berth does not answer');
  });
  if (response.ok) return response;
  if (response.status === 401 && storedToken()) setToken(null);
  const { errors } = await response.json().catch(() => ({ errors: [`Berth answered with status ${response.status}`] }));
  throw new Error(errors.join('; '));
}

export function withQuery(path: string, query: Record<string, unknown>): string {
  const pairs = Object.entries(query).map(([name, value]) => [
    name,
    typeof value === 'string' ? value : JSON.stringify(value),
  ]);
  return `${path}?${new URLSearchParams(pairs)}`;
}

export interface Loaded<T> {
  data?: T;
  error?: string;
  reload(): void;
}

/** Fetches a path, and polls it while the tab is visible. After an error the last data is kept. */
export function useApi<T>(path: string | null, everyMs?: number): Loaded<T> {
  const [state, setState] = useState<{ path: string | null; data?: T; error?: string }>({ path });
  const [round, setRound] = useState(0);
  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    async function read(isFirst: boolean): Promise<void> {
      if (!path) return;
      try {
        if (isFirst || !document.hidden)
          setState({ path, data: await (await call(path, { signal: stop.signal })).json() });
      } catch (error) {
        if (!stop.signal.aborted)
          setState((old) => ({
            path,
            data: old.path === path ? old.data : undefined,
            error: (error as Error).message,
          }));
      }
      if (everyMs && !stop.signal.aborted) timer = window.setTimeout(() => read(false), everyMs);
    }
    void read(true);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [path, everyMs, round]);
  return { ...(state.path === path && state), reload: () => setRound((count) => count + 1) };
}
