import { Client } from '../../client/sdk/client.js';
import { csvLine } from '../../model/csv.js';
import { gpuAskOf } from '../../model/gpus/devices.js';
import { cellsOf } from '../../model/metrics/table.js';
import type { Filter } from '../../model/records/listing.js';
import type { ContainerRequest } from '../../model/records/records.js';
import { invalid, shown } from '../../model/refusal.js';
import { STATUSES, type Status } from '../../model/requests/states.js';
import { shorten, summaryOf } from '../../model/requests/summary.js';
import { parseDuration } from '../../model/units.js';
import { type JsonOption, print, printJson, say, shortId } from '../output.js';
import { type OwnerColumn, ownerColumn } from '../owners.js';
import { age, printTable, timeBetween } from '../table.js';

interface Options extends JsonOption {
  all?: boolean;
  csv?: boolean;
  last: string;
  quiet?: boolean;
  status?: string;
  user?: string;
  name?: string;
  runner?: string;
  since?: string;
  olderThan?: string;
}

export async function ps(batch: string | undefined, options: Options): Promise<void> {
  if (options.csv) return printCsv(batch);
  if (!/^\d+$/.test(options.last)) throw invalid(`--last: expected a whole number, got "${options.last}"`);
  const limit = Number(options.last);
  const client = new Client();
  const status = options.status?.split(',').map(statusIn);
  const filters = await filtersOf(client, options);
  if (!options.all && !batch && !status) filters.push(['state', 'in', ['Uncommitted', 'Committed']]);
  const only = batch ? await client.batches.identify(batch) : undefined;
  if (only) filters.push([only.isBatch ? 'batch_uuid' : 'uuid', '=', only.uuid]);
  const list = (more: Filter[], wanted: number) =>
    client.listRequests({
      filters: [...filters, ...more],
      status,
      runner: options.runner,
      order: ['created_at desc'],
      limit: wanted,
      count: options.json ? 'exact' : 'none',
    });

  // One more than is shown, to know whether there are more without counting them all.
  const page = await list([], limit + 1);
  const { items } = page;
  for (let last = page; last.items.length === last.limit && items.length <= limit; items.push(...last.items)) {
    last = await list([['created_at', '<', String(items.at(-1)?.created_at)]], limit + 1 - items.length);
  }
  const listed = items.slice(0, limit);

  if (options.json) return printJson({ ...page, limit, items: listed });
  if (options.quiet) for (const { uuid } of listed) print(uuid);
  else {
    const owner = await ownerColumn(client);
    const head = ['ID', 'NAME', 'STATUS', 'PRIORITY', 'CREATED', 'GPUS', 'DURATION', ...owner.head, 'COMMAND', 'NOTE'];
    printTable([head, ...listed.map((request) => rowOf(request, owner))]);
  }
  if (items.length > limit) say(`these are the newest ${limit}; -n shows more`);
}

async function printCsv(batch: string | undefined): Promise<void> {
  if (!batch) throw invalid('--csv: name a batch, as in "berth ps my-sweep --csv"');
  const table = await new Client().batches.table(batch);
  for (const cells of cellsOf(table)) print(csvLine(cells));
  for (const note of table.notes) say(note);
}

function statusIn(word: string): Status {
  const status = STATUSES.find((known) => known === word.trim().toLowerCase());
  if (!status) throw invalid(`--status: expected any of ${STATUSES.join(', ')}, got ${shown(word)}`);
  return status;
}

async function filtersOf(client: Client, { user, name, since, olderThan }: Options): Promise<Filter[]> {
  const filters: Filter[] = [];
  if (name !== undefined) filters.push(['name', 'ilike', `%${name.replace(/[\\%_]/g, '\\$&')}%`]);
  if (since !== undefined) filters.push(['created_at', '>=', timeAgo('--since', since)]);
  if (olderThan !== undefined) filters.push(['created_at', '<', timeAgo('--older-than', olderThan)]);
  if (user === undefined) return filters;
  const [owner] = (await client.admin.listUsers({ filters: [['username', '=', user]] })).items;
  if (!owner) throw invalid(`--user: there is no user ${shown(user)} whose jobs you may list; "berth queue" shows all`);
  return [...filters, ['owner_uuid', '=', owner.uuid]];
}

function timeAgo(flag: string, age: string): string {
  const milliseconds = parseDuration(age);
  if (milliseconds === undefined) throw invalid(`${flag}: expected a duration such as 90m or 2d, got ${shown(age)}`);
  return new Date(Math.max(Date.now() - milliseconds, 0)).toISOString();
}

function rowOf(request: ContainerRequest, owner: OwnerColumn) {
  const attempt = request.attempts.at(-1);
  const note =
    request.waiting_reason ??
    request.failure?.message ??
    (attempt?.reused ? 'reused' : attempt?.runner && `on ${attempt.runner}`);
  const command = shorten(summaryOf({ ...request, name: null }), 36);
  return [
    shortId(request.uuid),
    shorten(request.name ?? '', 30),
    request.status,
    request.priority,
    age(request.created_at),
    gpuAskOf(request.runtime_constraints.gpu)?.device_count ?? 0,
    attempt?.started_at ? timeBetween(attempt.started_at, attempt.finished_at) : '-',
    ...owner.of(request),
    command,
    shorten(note ?? '', 70),
  ];
}
