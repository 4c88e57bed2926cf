import type { NotifyInput } from '../../model/notifications/notify.js';
import type { Site } from '../../model/records/site.js';
import { DEFAULT_PRIORITY } from '../../model/requests/states.js';
import { listOf, type Options } from '../options.js';
import { badValue, parseTime, signalOf } from '../values.js';

// The options that say when a job starts, and what it and its user are told.

const DEFAULT_WARNING_SECONDS = 60;
const MAIL_EVENTS: Record<string, ('start' | 'end' | 'failure')[]> = {
  NONE: [],
  BEGIN: ['start'],
  END: ['end'],
  FAIL: ['failure'],
  TIME_LIMIT: ['failure'],
  INVALID_DEPEND: ['failure'],
  ALL: ['start', 'end'],
};
const OTHER_MAIL_TYPES = /^(REQUEUE|STAGE_OUT|TIME_LIMIT_[589]0|ARRAY_TASKS)$/;

export function priorityOf({ nice }: Options, { max_priority }: Site): number {
  if (nice && !/^[+-]?\d+$/.test(nice)) throw badValue('nice');
  const wanted = Math.min(DEFAULT_PRIORITY, max_priority) - (nice === '' ? 100 : Number(nice ?? 0));
  return Math.min(Math.max(wanted, 1), max_priority);
}

export function beginOf({ begin }: Options): string | undefined {
  const time = begin === undefined ? undefined : parseTime(begin);
  if (begin !== undefined && !time) throw badValue('begin');
  return time && time > new Date() ? time.toISOString() : undefined;
}

/** Reads `--signal=[B:]NAME[@SECONDS]`. A job with no time limit never gets it. */
export function warningOf({ signal: spec }: Options, timeLimit: number) {
  if (spec === undefined) return undefined;
  const [, flags = '', name = '', seconds = DEFAULT_WARNING_SECONDS] =
    /^(?:([RB]+):)?(\w+)(?:@(\d{1,5}))?$/i.exec(spec) ?? [];
  const signal = signalOf(name);
  if (!signal) throw badValue('signal');
  if (timeLimit === 0) return undefined;
  // A signal that is due before the start would end a job that has not yet set its handler.
  const before = Number(seconds) < timeLimit ? Math.max(Number(seconds), 1) : timeLimit / 2;
  return { signal, before, targets: /B/i.test(flags) ? 'batch' : 'steps' };
}

export function notifyOf(options: Options, site: Site, ignored: string[]): NotifyInput | undefined {
  const types = listOf(options['mail-type']?.toUpperCase()) ?? [];
  if (types.some((type) => !Object.hasOwn(MAIL_EVENTS, type) && !OTHER_MAIL_TYPES.test(type)))
    throw badValue('mail-type');
  const on = [...new Set(types.flatMap((type) => MAIL_EVENTS[type] ?? []))];
  if (on.length === 0) return undefined;
  const to = listOf(options['mail-user'])?.filter((user) => user.includes('@')) ?? [];
  if (to.length > 0 && site.sends_mail) return { on, to };
  if (site.has_recipients) return { on };
  ignored.push(
    site.sends_mail ? '--mail-type (give an address in --mail-user)' : '--mail-type (this site sends no e-mail)',
  );
  return undefined;
}
