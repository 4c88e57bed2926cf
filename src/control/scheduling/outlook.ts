import { type ExpectedStart, forecast } from '../../model/scheduling/forecast.js';
import type { Reader } from '../../store/database.js';
import { inSlices } from '../../streams/time-slices.js';
import { knownRunners } from '../runners/records.js';
import { sharingOf } from '../sharing/policy.js';
import { clusterStateOf, type KnownState } from './cluster-state.js';
import { headsOf, queueGroups } from './queue-heads.js';

/** The cluster as it is, and when its waiting jobs are expected to start. */
export interface Outlook {
  state: KnownState;
  starts: Map<string, ExpectedStart>;
  /** Whether the policy hides users' jobs from each other. */
  isPrivate: boolean;
}

/** How many queued containers are looked at. */
const MAX_QUEUED = 1000;
/** A forecast that takes longer than this is shared by the calls that follow. */
const CHEAP_MS = 50;
/** It is then kept for this many times as long as it took, so that no number of callers can use up the process. */
const KEPT_TIMES = 10;

const latest = new WeakMap<Reader, { outlook: Promise<Outlook>; until: number }>();

export function outlookOf(db: Reader): Promise<Outlook> {
  const began = performance.now();
  const known = latest.get(db);
  if (known && began < known.until) return known.outlook;
  const entry = { outlook: newOutlook(db), until: Number.POSITIVE_INFINITY };
  latest.set(db, entry);
  return entry.outlook.finally(() => {
    const took = performance.now() - began;
    entry.until = took < CHEAP_MS ? 0 : performance.now() + took * KEPT_TIMES;
  });
}

export async function newOutlook(db: Reader): Promise<Outlook> {
  const [queued, sharing] = [await headsOf(db, await queueGroups(db), MAX_QUEUED, MAX_QUEUED), await sharingOf(db)];
  const state = await clusterStateOf(db, queued, await knownRunners(db), sharing, {
    withEnds: true,
    withContents: false,
  });
  return { state, starts: await inSlices(forecast(state)), isPrivate: sharing.shared_queue === false };
}

/** Usernames by uuid. The owner of an unmanaged container may have a name and no uuid. */
export async function namesOfUsers(db: Reader): Promise<(user: string) => string> {
  const rows = await db.sql.selectFrom('users').select(['uuid', 'username']).execute();
  const names = new Map(rows.map(({ uuid, username }) => [uuid, username]));
  return (user) => names.get(user) ?? user;
}
