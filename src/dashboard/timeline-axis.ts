const HOUR_MS = 3600_000;

const TIME = new Intl.DateTimeFormat(undefined, { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
const DAY = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

/** A local time, with its day unless that is today. */
export function clockOf(time: string | number): string {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString()
    ? TIME.format(date)
    : `${DAY.format(date)} ${TIME.format(date)}`;
}

export type Axis = ReturnType<typeof axisOf>;

/** The present is in the middle. Ticks fall on round local times, and keep clear of the ends and of the present. */
export function axisOf(now: number, hours: number) {
  const reach = hours * HOUR_MS;
  const [since, until] = [now - reach, now + reach];
  const percentAt = (time: number) => Math.min(Math.max(((time - since) / reach) * 50, 0), 100);
  const step = [5, 20, 60, 120, 480, 1440, 2880].find((minutes) => minutes * 3.5 >= hours * 60) ?? 2880;
  const ticks: { at: number; text: string }[] = [];
  const date = new Date(since);
  for (date.setHours(0, 0, 0, 0); date.getTime() < until; date.setTime(next(date, step))) {
    const fromMiddle = Math.abs(percentAt(date.getTime()) - 50);
    const isMidnight = date.getHours() === 0 && date.getMinutes() === 0;
    if (fromMiddle > 13 && fromMiddle < 45)
      ticks.push({ at: date.getTime(), text: (isMidnight ? DAY : TIME).format(date) });
  }
  return { now, since, until, percentAt, ticks };
}

/** Steps by the local clock, so that ticks stay round when summer time begins or ends. */
function next(date: Date, minutes: number): number {
  const local = new Date(date).setMinutes(date.getMinutes() + minutes);
  return local > date.getTime() ? local : date.getTime() + minutes * 60_000;
}
