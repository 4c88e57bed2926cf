import { Client } from '../../client/sdk/client.js';
import type { Filter } from '../../model/records/listing.js';
import type { ContainerRequest } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { shorten, summaryOf } from '../../model/requests/summary.js';
import { type JsonOption, print, printJson, say, shortId } from '../output.js';
import { type OwnerColumn, ownerColumn } from '../owners.js';
import { age, printTable } from '../table.js';

interface Options extends JsonOption {
  all?: boolean;
  last: string;
  quiet?: boolean;
}

export async function ps(batch: string | undefined, options: Options): Promise<void> {
  if (!/^\d+$/.test(options.last)) throw invalid(`--last: expected a whole number, got "${options.last}"`);
  const limit = Number(options.last);
  const client = new Client();
  const filters: Filter[] = options.all || batch ? [] : [['state', 'in', ['Uncommitted', 'Committed']]];
  const only = batch ? await client.batches.identify(batch) : undefined;
  if (only) filters.push([only.isBatch ? 'batch_uuid' : 'uuid', '=', only.uuid]);
  const list = (more: Filter[], wanted: number) =>
    client.listRequests({
      filters: [...filters, ...more],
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
  const shown = items.slice(0, limit);

  if (options.json) return printJson({ ...page, limit, items: shown });
  if (options.quiet) for (const { uuid } of shown) print(uuid);
  else {
    const owner = await ownerColumn(client);
    const head = ['ID', 'NAME', 'STATUS', 'PRIORITY', 'CREATED', ...owner.head, 'COMMAND', 'NOTE'];
    printTable([head, ...shown.map((request) => rowOf(request, owner))]);
  }
  if (items.length > limit) say(`these are the newest ${limit}; -n shows more`);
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
    ...owner.of(request),
    command,
    shorten(note ?? '', 70),
  ];
}
