import type { Container } from '../records/records.js';
import { MIB } from '../units.js';

// The `.txt` files of a log collection, in which every line starts with a time, as Arvados's clients expect.

/** A time on every line can multiply a log's size by thirty, so the stamped copy has limits of its own. */
export const MAX_STAMPED_BYTES = 8 * MIB;
const MAX_STAMPED_LINES = 200_000;

/** From this offset on, the bytes arrived at this time. */
export type Arrival = [offset: number, time: string];

/** Puts a time on each line of `head`, which is the first part of the stream `whole`. */
export function stampLines(head: Buffer, arrivals: readonly Arrival[], whole: { name: string; size: number }): string {
  const lines: string[] = [];
  const cutNotice = `${arrivals.at(-1)?.[1]} [berth: the rest is in the file "${whole.name}"]\n`;
  let arrival = 0;
  let at = 0;
  while (at < head.length && lines.length < MAX_STAMPED_LINES) {
    while ((arrivals[arrival + 1]?.[0] ?? Number.POSITIVE_INFINITY) <= at) arrival += 1;
    const newline = head.indexOf('\n', at);
    const end = newline === -1 ? head.length : newline;
    // To a reader in text mode a carriage return ends a line too, and the next one needs its stamp.
    for (const line of head
      .toString('utf8', at, end)
      .replace(/\r$/, '')
      .split('\r', MAX_STAMPED_LINES + 1)) {
      if (lines.length >= MAX_STAMPED_LINES) return lines.join('') + cutNotice;
      lines.push(`${arrivals[arrival]?.[1]} ${line}\n`);
    }
    at = end + 1;
  }
  if (at < whole.size) lines.push(cutNotice);
  return lines.join('');
}

type Run = Pick<Container, 'uuid' | 'runner' | 'container_image' | 'state' | 'exit_code' | 'failure' | 'output'>;

/** Berth's own log of a run. */
export function accountOf(run: Run, startedAt: string, finishedAt: string): string {
  const ending = [
    run.exit_code !== null && `Exit code ${run.exit_code}`,
    run.failure && `Failure (${run.failure.kind}): ${run.failure.message.replace(/\s+/g, ' ')}`,
    run.output && `Output ${run.output}`,
    run.state,
  ];
  const start = `${startedAt} Started ${run.uuid} on ${run.runner} from ${run.container_image}\n`;
  return start + ending.map((line) => (line ? `${finishedAt} ${line}\n` : '')).join('');
}
