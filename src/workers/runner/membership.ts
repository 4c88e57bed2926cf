import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { UnreachableError } from '../../client/errors.js';
import { Http } from '../../client/http.js';
import type { Connection, Home } from '../../client/local/home.js';
import { writeSecret } from '../../client/local/secret.js';
import { VERSION } from '../../client/version.js';
import { messageOf } from '../../model/refusal.js';
import { PROTOCOL } from '../../model/runners/assignment.js';
import { decodeJoinToken } from '../../model/runners/join-token.js';

/** What a remote runner stores when it joins a cluster. */
export interface Membership {
  name: string;
  urls: string[];
  ca: string;
  cert: string;
  key: string;
}

const PROBE_MS = 5000;
/** A join is tried only once, and a busy machine can take many seconds over its first TLS connection. */
const JOIN_PROBE_MS = 30_000;
const RETRY_MS = 2000;

export const readMembership = (home: Home) => JSON.parse(readFileSync(home.membershipFile, 'utf8')) as Membership;
export const saveMembership = (home: Home, membership: Membership) =>
  writeSecret(home.membershipFile, JSON.stringify(membership, null, 2));

export function defaultRunnerName(): string {
  return (
    hostname()
      .replace(/\..*/, '')
      .replace(/^[\W_]+|[^\w-]/g, '')
      .slice(0, 63) || 'local'
  );
}

/** Trades a join token for a certificate of the runner's own. */
export async function join(home: Home, token: string, name: string): Promise<void> {
  const { urls, ca, secret } = decodeJoinToken(token);
  const http = new Http(await reachControl({ urls, ca }, JOIN_PROBE_MS));
  const json = { secret, name, version: VERSION, protocol: PROTOCOL };
  await saveMembership(home, {
    name,
    urls,
    ca,
    ...(await http.json<{ cert: string; key: string }>('POST', '/berth/v1/join', { json, retryTimeoutMs: 0 })),
  });
}

/** The first of the cluster's addresses at which a control process answers with the cluster's certificate. */
export async function reachControl(
  { urls, ...trust }: Pick<Membership, 'urls' | 'ca'> & Partial<Membership>,
  timeoutMs = PROBE_MS,
): Promise<Connection> {
  const probe = async (url: string) => {
    const connection = { url, token: undefined, ca: trust.ca, cert: trust.cert, key: trust.key };
    await new Http(connection).json('GET', '/healthz', { signal: AbortSignal.timeout(timeoutMs), retryTimeoutMs: 0 });
    return connection;
  };
  return Promise.any(urls.map(probe)).catch(({ errors }: AggregateError) => {
    const causes = errors.map((error, index) => `${urls[index]}: ${messageOf(error.cause ?? error)}`);
    throw new UnreachableError(`cannot reach the control process (${causes.join('; ')})`);
  });
}

/** Reports only the first failure, so that a long outage is one line in the log. */
export async function untilControlAnswers(
  home: Home,
  onAbsent: (why: string) => void,
  signal?: AbortSignal,
): Promise<Connection> {
  for (let isFirst = true; ; isFirst = false) {
    try {
      return await reachControl(readMembership(home));
    } catch (error) {
      if (!(error instanceof UnreachableError)) throw error;
      if (isFirst) onAbsent(error.message);
    }
    await sleep(RETRY_MS, undefined, { signal });
  }
}
