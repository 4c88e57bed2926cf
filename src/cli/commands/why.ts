import { Client } from '../../client/sdk/client.js';
import type { Explanation } from '../../model/requests/explanation.js';
import { shorten } from '../../model/requests/summary.js';
import { type BatchJob, CALLS_AT_ONCE, forEachJob, jobsOfBatch } from '../batch-jobs.js';
import { harmless, type JsonOption, print, printJson } from '../output.js';
import { printTable } from '../table.js';

/** In a larger batch, one job is explained for all that fared alike. */
const MAX_EXPLAINED_SINGLY = 10;

export async function why(id: string, options: JsonOption): Promise<void> {
  const client = new Client();
  const { uuid, isBatch } = await client.batches.identify(id);
  if (!isBatch) return (options.json ? printJson : printExplanation)(await client.why(uuid));

  const jobs = await jobsOfBatch(client, uuid);
  if (options.json) {
    const explain = async ({ uuid, name }: BatchJob) => ({ ...(await client.why(uuid)), uuid, name });
    return printJson(await forEachJob(jobs, CALLS_AT_ONCE, explain));
  }
  const groups = new Map<string, { first: BatchJob; others: number }>();
  for (const job of jobs) {
    const key = jobs.length > MAX_EXPLAINED_SINGLY ? fateOf(job) : job.uuid;
    const group = groups.get(key);
    if (group) group.others += 1;
    else groups.set(key, { first: job, others: 0 });
  }
  for (const { first, others } of groups.values()) {
    print(`[${first.folder}] ${first.uuid}, ${first.status}${others > 0 ? `, and ${others} more like it` : ''}`);
    printExplanation(await client.why(first.uuid));
  }
}

function fateOf({ status, waiting_kind, failure, attempts }: BatchJob): string {
  const last = attempts.at(-1);
  return [status, waiting_kind, failure?.kind, last?.exit_code, last?.reused].join();
}

function printExplanation(explanation: Explanation): void {
  for (const reason of explanation.reasons) print(harmless(reason));
  const differences = explanation.nearest?.differences ?? [];
  const cell = (value: unknown) => (value === null ? '-' : shorten(JSON.stringify(value), 100));
  printTable(
    differences.flatMap(({ field, was, now }) => [
      [`  ${field}`, 'was', cell(was)],
      ['', 'now', cell(now)],
    ]),
  );
}
