import prettyMs from 'pretty-ms';
import type { Failure } from '../requests/failure.js';
import { warningOf } from '../requests/warnings.js';
import { secondsBetween } from '../scheduling/quota.js';
import { addSeconds, later } from '../time.js';
import type { EffectiveLimits } from './limits.js';

/** The result of an idleness probe. A null could not be measured, and counts as busy. */
export interface Sample {
  gpuPercent: number | null;
  cpuSeconds: number | null;
  networkBytes: number | null;
  terminals: number | null;
}

/** What the limit enforcer remembers of one run of a container. */
export interface EnforcerState {
  startedAt: string;
  last: { at: string; sample: Sample | null } | null;
  idleSince: string | null;
  warnedAt: Partial<Record<Limit, string>>;
  /** When the enforcer's timer is due. */
  wakeAt?: string | null;
}

type Limit = 'idle' | 'time_limit';

export type EnforcementAction =
  | { next: 'probe' }
  | { next: 'warn'; limit: Limit; message: string }
  | { next: 'stop'; failure: Failure }
  | { next: 'wait'; until: string | null };

const BUSY = { gpuPercent: 5, cores: 0.02, bytesPerSecond: 1000 };
const PROBES_PER_TIMEOUT = 10;
const MAX_PROBE_GAP_SECONDS = 60;

export const newEnforcerState = (startedAt: string): EnforcerState => ({
  startedAt,
  last: null,
  idleSince: null,
  warnedAt: {},
});

export function afterProbe(watch: EnforcerState, sample: Sample | null, at: string): EnforcerState {
  const { last } = watch;
  const elapsed = last ? secondsBetween(last.at, at) : 0;
  const grewBy = (key: 'cpuSeconds' | 'networkBytes') =>
    (sample?.[key] ?? Number.NaN) - (last?.sample?.[key] ?? Number.NaN);
  const isIdle =
    sample?.terminals === 0 &&
    (sample.gpuPercent ?? Number.NaN) < BUSY.gpuPercent &&
    grewBy('cpuSeconds') <= BUSY.cores * elapsed &&
    grewBy('networkBytes') <= BUSY.bytesPerSecond * elapsed;
  const { idle: _, ...others } = watch.warnedAt;
  return isIdle && last
    ? { ...watch, last: { at, sample }, idleSince: watch.idleSince ?? last.at }
    : { ...watch, last: { at, sample }, idleSince: null, warnedAt: others };
}

/** The next enforcement action for a running container. A stop always comes a full warning period after its warning. */
export function nextEnforcementAction(
  watch: EnforcerState,
  { limits, changesAt }: EffectiveLimits,
  hasGpus: boolean,
  now: string,
): EnforcementAction {
  const alarms = changesAt ? [changesAt] : [];
  const idleTimeout = hasGpus ? limits.idle_timeout : null;
  if (idleTimeout !== null) {
    const probeAt = watch.last
      ? addSeconds(watch.last.at, Math.min(idleTimeout / PROBES_PER_TIMEOUT, MAX_PROBE_GAP_SECONDS))
      : now;
    if (probeAt <= now) return { next: 'probe' };
    alarms.push(probeAt);
  }
  const clocks = [
    { limit: 'time_limit', since: watch.startedAt, seconds: limits.max_runtime, what: 'max_runtime' },
    {
      limit: 'idle',
      since: watch.idleSince,
      seconds: idleTimeout,
      what: 'idle_timeout',
    },
  ] as const;
  for (const { limit, since, seconds, what } of clocks) {
    if (since === null || seconds === null) continue;
    const leadMs = Math.ceil(Math.min(limits.warning_time, seconds / 2) * 1000);
    const warnAt = later(addSeconds(since, seconds), -leadMs);
    const warnedAt = watch.warnedAt[limit];
    const reached = `its user's ${what} of ${prettyMs(seconds * 1000)}`;
    // A warning from before the limit was raised does not count.
    if (!warnedAt || warnedAt < warnAt) {
      if (warnAt <= now)
        return {
          next: 'warn',
          limit,
          message: warningOf(limit, later(now, leadMs), seconds).message,
        };
      alarms.push(warnAt);
      continue;
    }
    const stopAt = later(warnedAt, leadMs);
    // An idle stop needs a probe taken after the stop time, to show that the container is still idle.
    if (stopAt <= (limit === 'idle' ? String(watch.last?.at) : now))
      return { next: 'stop', failure: { kind: limit, message: `it reached ${reached}` } };
    if (limit !== 'idle') alarms.push(stopAt);
  }
  return { next: 'wait', until: alarms.sort()[0] ?? null };
}

/** The next step of the limit enforcer's workflow. `container` is Docker's name or id. */
export type EnforcerStep =
  | { next: 'probe'; runner: string; container: string; gpus: string[] }
  | { next: 'warn'; runner: string; user: string; name: string; message: string; job: boolean; webhook: boolean }
  | { next: 'stop' | 'remove'; runner: string; container: string; graceMs: number }
  | { next: 'wait'; until: string | null }
  | { next: 'end' };
