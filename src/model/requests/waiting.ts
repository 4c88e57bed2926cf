/** Each reason for which a request or a container can wait, with its sentence. Code tests the kind, never the text. */
const SENTENCES = {
  dependency: (first: string, others: number) =>
    `waiting for request ${first}${others > 0 ? ` and ${others} more` : ''}`,
  numbered_jobs: (jobs: string, until: string) => `waiting until ${jobs} ${until}`,
  array_limit: (limit: number) => `waiting for its turn: at most ${limit} of its array run at once`,
  start_time: (time: string) => `waiting until ${time.slice(0, 19)}Z`,
  retry: (attempt: number, most: number, cause: string) =>
    `waiting to retry, after attempt ${attempt} of ${most} failed: ${cause}`,
  image: (fetch: { name: string } | { runner: string; progress: string }) =>
    `fetching the image ${'name' in fetch ? fetch.name : `on ${fetch.runner}: ${fetch.progress}`}`,
  docker: (error: string) => error,
  repositories: () => 'fetching its git repositories',
  held: () => 'held at priority 0',
  paused: () => 'paused before it started',
  runner: (closed?: string) => (closed ? `waiting for a runner: ${closed}` : 'waiting for a runner to join'),
  unfit: (whyNowhere: string) => whyNowhere,
  resources: (wanted: string) => `waiting for ${wanted} to come free`,
  larger_job: () => 'waiting behind a larger job that is first in the queue',
  quota: (quota: string) => `waiting for room in its user's ${quota}`,
  other_nodes: () => 'waiting for the other nodes of its job',
  room_for_nodes: (count: number) => `waiting for room for all ${count} nodes`,
  output: (error: string) => `its output is not stored yet, and Berth keeps trying: ${error}`,
  address: (runner: string) => `waiting for a free overlay address on ${runner}`,
};

export type WaitingKind = keyof typeof SENTENCES;
export const WAITING_KINDS = Object.keys(SENTENCES) as WaitingKind[];

export interface Waiting {
  kind: WaitingKind;
  reason: string;
}

export function waitingFor<Kind extends WaitingKind>(
  kind: Kind,
  ...details: Parameters<(typeof SENTENCES)[Kind]>
): Waiting {
  return { kind, reason: Reflect.apply(SENTENCES[kind], undefined, details) };
}

/** The two fields of a record, which change together. */
export function waitingFields(waiting: Waiting | null) {
  return { waiting_kind: waiting?.kind ?? null, waiting_reason: waiting?.reason ?? null };
}

export const NOT_WAITING = waitingFields(null);
