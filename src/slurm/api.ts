import type { Http } from '../client/http.js';
import { findConnection } from '../client/local/home.js';
import type { Site } from '../model/records/site.js';
import type { Numbered, NumberedPage } from '../model/requests/numbers.js';
import { QuickHttp } from './quick-http.js';

// These commands are run in tight loops, so they use the SDK's transport and load none of the rest.

/** How long a command waits for a Berth that restarts. Some clients give a whole workflow up at one failed call. */
export const PATIENCE = { retryTimeoutMs: 60_000 };
const NUMBERS_AT_ONCE = 200;

let transport: Http | undefined;

export function api(): Http {
  transport ??= new QuickHttp(findConnection({}));
  return transport;
}

export const fetchSite = () => api().json<Site>('GET', '/berth/v1/site', PATIENCE);

export interface JobQuery {
  numbers?: readonly number[] | undefined;
  since?: Date | undefined;
  name?: string | undefined;
  mine?: boolean;
  usage?: boolean;
}

export async function fetchNumbered({ numbers, since, ...query }: JobQuery): Promise<Numbered[]> {
  const wanted = numbers && [...new Set(numbers)];
  const found = new Map<string, Numbered>();
  for (let at = 0; at < (wanted?.length ?? 1); at += NUMBERS_AT_ONCE) {
    const fixed = { ...query, numbers: wanted?.slice(at, at + NUMBERS_AT_ONCE).join(), since: since?.toISOString() };
    for (let after: number | null = 0; after !== null; ) {
      const page: NumberedPage = await api().json('GET', '/berth/v1/numbered_jobs', {
        ...PATIENCE,
        query: { ...fixed, after },
      });
      for (const item of page.items) found.set(`${item.job_number}/${item.node_rank}`, item);
      after = page.next;
    }
  }
  return [...found.values()].sort((a, b) => a.job_number - b.job_number || Number(a.node_rank) - Number(b.node_rank));
}

export async function steer(uuid: string, verb: 'cancel' | 'kill' | 'pause' | 'resume'): Promise<void> {
  await api().json('POST', `/arvados/v1/container_requests/${uuid}/${verb}`, PATIENCE);
}

export async function changeRequest(uuid: string, json: { priority: number } | { name: string }): Promise<void> {
  await api().json('PUT', `/arvados/v1/container_requests/${uuid}`, { ...PATIENCE, json });
}
