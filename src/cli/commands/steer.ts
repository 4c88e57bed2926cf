import type { Verb } from '../../client/sdk/batches.js';
import { Client } from '../../client/sdk/client.js';
import { forEachId, type JsonOption, printRecord, printRecords } from '../output.js';

export async function priority(id: string, value: string, options: JsonOption): Promise<void> {
  printRecord(await new Client().update(id, { priority: value }), options);
}

function steer(verb: Verb) {
  return async (ids: string[], options: JsonOption) => {
    const client = new Client();
    const steered = await forEachId(ids, async (id) => {
      const { uuid, isBatch } = await client.batches.identify(id);
      return isBatch ? (await client.batches.steer(uuid, verb)).requests : [await client[verb](uuid)];
    });
    printRecords(steered.flat(), options);
  };
}

export const cancel = steer('cancel');
export const kill = steer('kill');
export const pause = steer('pause');
export const resume = steer('resume');
