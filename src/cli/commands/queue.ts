import { Client } from '../../client/sdk/client.js';
import type { QueueEntry } from '../../model/records/queue.js';
import { runnersOf, spelled, timeLeft } from '../../model/records/queue-text.js';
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

function rowOf(entry: QueueEntry) {
  const { status, started_at, expected_start } = entry;
  const starts = expected_start ? `in ${spelled(Date.parse(expected_start) - Date.now())}` : 'unknown';
  return [
    entry.place,
    entry.user,
    status,
    entry.gpus,
    entry.vcpus,
    started_at && spelled(Date.now() - Date.parse(started_at)),
    timeLeft(entry, Date.now()),
    status === 'queued' ? starts : '',
    runnersOf(entry),
    entry.request_uuid && shortId(entry.request_uuid),
    shorten(entry.name ?? '', 30),
  ];
}
