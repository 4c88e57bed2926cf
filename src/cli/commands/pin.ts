import { Client } from '../../client/sdk/client.js';
import type { Collection } from '../../model/records/records.js';
import { batchOutputs, CALLS_AT_ONCE, forEachJob } from '../batch-jobs.js';
import { forEachId, type JsonOption, printRecords, say } from '../output.js';

export async function pin(ids: string[], options: JsonOption): Promise<void> {
  printRecords(await change('pin', ids), options);
}

export async function unpin(ids: string[], options: JsonOption): Promise<void> {
  const collections = await change('unpin', ids);
  printRecords(collections, options);
  const [first] = collections.map(({ trash_at }) => String(trash_at)).sort();
  if (first) say(`${collections.length > 1 ? 'the first' : 'it'} goes to the trash at ${first.slice(0, 19)}Z`);
}

/** A batch stands for the outputs of all its jobs. */
async function change(how: 'pin' | 'unpin', ids: string[]): Promise<Collection[]> {
  const client = new Client();
  const changed = await forEachId(ids, async (id) => {
    const batch = await batchOutputs(client, id);
    if (!batch || batch.inside) return [await client.storage[how](id)];
    return forEachJob(batch.jobs, CALLS_AT_ONCE, ({ uuid }) => client.storage[how](uuid));
  });
  return changed.flat();
}
