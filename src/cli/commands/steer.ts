import { InvalidInputError } from '../../client/errors.js';
import type { Verb } from '../../client/sdk/batches.js';
import { Client } from '../../client/sdk/client.js';
import { forEachId, type JsonOption, printRecord, printRecords, say, shortId } from '../output.js';

export async function priority(id: string, value: string, options: JsonOption): Promise<void> {
  const client = new Client();
  const { uuid, isBatch } = await targetOf(client, id);
  if (isBatch) printRecords((await client.batches.setPriority(uuid, value)).requests, options);
  else printRecord(await client.update(uuid, { priority: value }), options);
}

/** Says which record a name was taken for, if it could have meant another that is unfinished. */
async function targetOf(client: Client, id: string) {
  const target = await client.batches.identifyAmongNamesakes(id);
  const others = target.namesakes.map(shortId).join(', ');
  const type = target.isBatch ? 'batch' : 'job';
  if (others) say(`took ${target.uuid}, the newest ${type} named "${id}"; unfinished under the same name: ${others}`);
  return target;
}

function steer(verb: Verb) {
  return async (ids: string[], options: JsonOption) => {
    const client = new Client();
    const steered = await forEachId(ids, async (id) => {
      const { uuid, isBatch } = await targetOf(client, id);
      return isBatch ? (await client.batches.steer(uuid, verb)).requests : [await client[verb](uuid)];
    });
    printRecords(steered.flat(), options);
  };
}

export const cancel = steer('cancel');

export const pause = steer('pause');
export const resume = steer('resume');

export async function kill(ids: string[], options: JsonOption & { signal?: string }): Promise<void> {
  const { signal } = options;
  if (signal === undefined) return steer('kill')(ids, options);
  const client = new Client();
  const targets = await forEachId(ids, async (id) => {
    const { uuid, isBatch } = await targetOf(client, id);
    if (!isBatch) return [uuid];
    const running = (await client.batches.show(uuid)).requests.filter(({ status }) =>
      ['running', 'paused'].includes(status),
    );
    if (running.length === 0) throw new InvalidInputError(422, `no job of ${id} is running`);
    return running.map((request) => request.uuid);
  });
  printRecords(await forEachId(targets.flat(), (uuid) => client.sendSignal(uuid, signal)), options);
}
