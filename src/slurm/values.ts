import { constants } from 'node:os';
import { MIB, parseDuration } from '../model/units.js';
import { BAD_USAGE, SlurmError } from './command.js';
import type { Options } from './options.js';

// Slurm's spellings of numbers, sizes, times and signals.

export const badValue = (name: string) => new SlurmError(`Invalid --${name} specification`, BAD_USAGE);

export function countOf(options: Options, name: string, least = 1): number | undefined {
  const text = options[name];
  if (text === undefined) return undefined;
  if (!/^\d{1,9}$/.test(text) || Number(text) < least)
    throw new SlurmError(`Invalid numeric value "${text}" for --${name}.`);
  return Number(text);
}

/** In bytes. A bare number is mebibytes. */
export function sizeOf(options: Options, name: string): number | undefined {
  const text = options[name];
  if (text === undefined) return undefined;
  const [, amount, unit = 'm'] = /^(\d{1,12})(?:([kmgt])b?)?$/i.exec(text) ?? [];
  if (!amount) throw badValue(name);
  return Math.ceil(Number(amount) * 1024 ** ('kmgt'.indexOf(unit.toLowerCase()) - 1)) * MIB;
}

/** In seconds, rounded up to whole minutes as Slurm does. Zero is no limit. */
export function timeLimitOf({ time }: Options): number {
  if (time === undefined || /^(infinite|unlimited|-1)$/i.test(time)) return 0;
  const milliseconds = /^[\d:-]+$/.test(time) ? parseDuration(/^\d+$/.test(time) ? `${time}m` : time) : undefined;
  if (milliseconds === undefined) throw badValue('time');
  return Math.ceil(milliseconds / 60_000) * 60;
}

export function signalOf(text: string): NodeJS.Signals | undefined {
  const name = `SIG${text.toUpperCase().replace(/^SIG/, '')}`;
  const found = Object.entries(constants.signals).find(([known, number]) => known === name || String(number) === text);
  return found?.[0] as NodeJS.Signals | undefined;
}

const SECONDS_IN = { second: 1, minute: 60, hour: 3600, day: 86_400, week: 604_800 };
const NAMED_TIMES: Record<string, string> = {
  midnight: '0:00',
  elevenses: '11:00',
  noon: '12:00',
  fika: '15:00',
  teatime: '16:00',
};

/** A point in local time. A time of day that has passed means tomorrow's, unless `isPast`. */
export function parseTime(spelled: string, isPast = false, now = new Date()): Date | undefined {
  const text = (Object.hasOwn(NAMED_TIMES, spelled) ? String(NAMED_TIMES[spelled]) : spelled).toLowerCase();
  const [isRelative, offset = '0', unit = 'second'] =
    /^now(?:([+-]\d{1,9})(second|minute|hour|day|week)?s?)?$/.exec(text) ?? [];
  if (isRelative) return new Date(now.getTime() + Number(offset) * SECONDS_IN[unit as 'day'] * 1000);

  const [, day = '', hours, minutes = '0', seconds = '0', half] =
    /^(.*?)[t -]?(?:(\d\d?):(\d\d)(?::(\d\d))? ?(am|pm)?)?$/.exec(text) ?? [];
  const hour = half ? (Number(hours) % 12) + (half === 'pm' ? 12 : 0) : Number(hours ?? 0);
  const date = day === '' && hours === undefined ? undefined : dayOf(day || 'today', now);
  if (!date || hour > 23 || Number(minutes) > 59 || Number(seconds) > 59) return undefined;
  date.setHours(hour, Number(minutes), Number(seconds));
  if (day === '' && !isPast && date < now) date.setDate(date.getDate() + 1);
  return date;
}

function dayOf(text: string, now: Date): Date | undefined {
  if (text === 'today' || text === 'tomorrow')
    return new Date(now.getFullYear(), now.getMonth(), now.getDate() + Number(text === 'tomorrow'));
  const parts = (
    /^(?<year>\d{4})-(?<month>\d\d?)-(?<day>\d\d?)$/.exec(text) ??
    /^(?<month>\d\d)[/.]?(?<day>\d\d)(?:[/.]?(?<year>\d\d))?$/.exec(text)
  )?.groups;
  if (!parts) return undefined;
  const year = Number(parts.year?.padStart(4, '20') ?? now.getFullYear());
  const date = new Date(year, Number(parts.month) - 1, Number(parts.day));
  return date.getMonth() === Number(parts.month) - 1 ? date : undefined;
}

const twoDigits = (number: number) => String(Math.floor(number)).padStart(2, '0');

/** In local time. `SLURM_TIME_FORMAT` may give a pattern with the numeric letters of `strftime`. */
export function formatTime(time: string | number | Date): string {
  const date = new Date(time);
  const usual = new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
  const pattern = process.env.SLURM_TIME_FORMAT;
  if (!pattern?.includes('%')) return usual;
  const [Y, m, d, H, M, S] = usual.split(/\D/);
  const [F, T] = usual.split('T');
  const parts: Record<string, unknown> = { Y, m, d, H, M, S, F, T, s: Math.floor(date.getTime() / 1000), '%': '%' };
  return pattern.replace(/%(.)/g, (whole, letter) => String(parts[letter] ?? whole));
}

/** The line above a long listing. */
export function formatNow(): string {
  const [weekday, month, day, year, time] = new Date().toString().split(' ');
  return `${weekday} ${month} ${day} ${time} ${year}`;
}

/** `sacct` and `scontrol` write `01:02:03`. The `short` form of `squeue` and `sinfo` is `1:02:03` or `2:03`. */
export function formatDuration(seconds: number, form: 'long' | 'short' = 'long'): string {
  const clock = [(seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(twoDigits).join(':');
  if (seconds >= 86_400) return `${Math.floor(seconds / 86_400)}-${clock}`;
  return form === 'long' ? clock : clock.replace(/^00:/, '').replace(/^0/, '');
}

export function formatMemory(bytes: number): string {
  const mebibytes = Math.ceil(bytes / MIB);
  return mebibytes > 0 && mebibytes % 1024 === 0 ? `${mebibytes / 1024}G` : `${mebibytes}M`;
}
