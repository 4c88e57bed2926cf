import type { Batch, ContainerRequest } from '../model/records/records.js';
import { shorten } from '../model/requests/summary.js';
import { print, shortId } from './output.js';
import { age, printTable } from './table.js';

const MAX_LISTED = 20;

/** Counts a batch's jobs by status, and lists some of them, those that failed first. */
export function printBatch({ uuid, name, created_at, requests }: Batch, moreRows: string[][] = []): void {
  const counts = new Map<string, number>();
  for (const { status } of requests) counts.set(status, (counts.get(status) ?? 0) + 1);
  const statuses = [...counts].map(([status, count]) => `${count} ${status}`).join(', ');
  printTable([
    ['Batch', uuid],
    ...(name ? [['Name', name]] : []),
    ['Created', `${created_at.slice(0, 19)}Z, ${age(created_at)}`],
    [requests[0]?.node_count ? 'Nodes' : 'Jobs', `${requests.length}: ${statuses}`],
    ...moreRows,
  ]);
  print('');
  const rank = ({ outcome }: ContainerRequest) => (outcome === 'succeeded' ? 2 : outcome ? 0 : 1);
  const listed = requests.toSorted((one, other) => rank(one) - rank(other)).slice(0, MAX_LISTED);
  printTable([
    ['ID', 'NAME', 'STATUS', 'NOTE'],
    ...listed.map((job) => [
      shortId(job.uuid),
      shorten(job.name ?? '', 50),
      job.status,
      shorten(job.waiting_reason ?? job.failure?.message ?? '', 70),
    ]),
  ]);
  if (requests.length > MAX_LISTED)
    print(`and ${requests.length - MAX_LISTED} more; "berth ps -n ${requests.length} ${shortId(uuid)}" lists all`);
}
