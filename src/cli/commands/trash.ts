import { Client } from '../../client/sdk/client.js';
import { isUuid } from '../../model/ids.js';
import { invalid } from '../../model/refusal.js';
import { forEachId, type JsonOption, printRecords, say } from '../output.js';

export async function rm(ids: string[], options: JsonOption & { now?: boolean }): Promise<void> {
  const client = new Client();
  const trashed = await forEachId(ids, (id) => client.trash(id, options));
  printRecords(trashed, options);
  if (trashed[0] && !options.now)
    say(`"berth untrash UUID" brings it back until ${trashed[0].delete_at?.slice(0, 10)}`);
}

export async function untrash(uuids: string[], options: JsonOption): Promise<void> {
  const partial = uuids.find((uuid) => !isUuid(uuid, 'collection'));
  if (partial) throw invalid(`${partial} is not a collection's whole uuid; "berth ls --trash" lists them`);
  const client = new Client();
  printRecords(await forEachId(uuids, (uuid) => client.untrash(uuid)), options);
}
