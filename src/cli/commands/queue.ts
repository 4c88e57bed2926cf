import prettyMs from 'pretty-ms';
import { Client } from '../../client/sdk/client.js';
import type { QueueEntry } from '../../model/records/queue.js';
import { shorten } from '../../model/requests/summary.js';
import { plural } from '../../model/units.js';
import { type JsonOption, printJson, say, shortId } from '../output.js';
import { printTable } from '../table.js';

export async function queue(options: JsonOption): Promise<void> {
  const found = await new Client().sharing.queue();
  if (options.json) return printJson(found);
  printTable([
    ['PLACE', 'USER', 'STATUS', 'GPUS', 'CORES', 'RUN', 'LEFT', 'STARTS', 'RUNNER', 'ID', 'NAME'],
    ...found.items.map(rowOf),
  ]);
  if (found.unlisted > 0) say(`${plural(found.unlisted, 'container')} further back, and not listed`);
  if (found.private) say("the policy hides other users' jobs");
}

const spelled = (milliseconds: number) =>
  prettyMs(Math.max(milliseconds, 1000), { unitCount: 2, secondsDecimalDigits: 0 });

function rowOf(entry: QueueEntry) {
  const { status, started_at, expected_start, runners } = entry;
  const starts = expected_start ? `in ${spelled(Date.parse(expected_start) - Date.now())}` : 'unknown';
  return [
    entry.place,
    entry.user,
    status,
    entry.gpus,
    entry.vcpus,
    started_at && spelled(Date.now() - Date.parse(started_at)),
    timeLeft(entry),
    status === 'queued' ? starts : '',
    runners.length > 2 ? `${runners[0]} and ${runners.length - 1} more` : runners.join(','),
    entry.request_uuid && shortId(entry.request_uuid),
    shorten(entry.name ?? '', 30),
  ];
}

/** What is left of the time limit or, without one, of the predicted length. */
function timeLeft({ started_at, time_limit, expected_start, expected_end }: QueueEntry): string {
  if (time_limit) return spelled(time_limit * 1000 - (started_at ? Date.now() - Date.parse(started_at) : 0));
  const from = expected_start ? Date.parse(expected_start) : Date.now();
  return expected_end ? `~${spelled(Date.parse(expected_end) - from)}` : 'unknown';
}
