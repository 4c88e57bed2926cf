import { Client } from '../../client/sdk/client.js';
import { forEachId, type JsonOption } from '../output.js';
import { waitForAll } from '../waiting.js';

export async function wait(ids: string[], options: JsonOption): Promise<void> {
  const client = new Client();
  // All are looked up first, so that a mistyped id is reported now and not hours later.
  const found = await forEachId(ids, async (id) => {
    const { uuid, isBatch } = await client.batches.identify(id);
    return isBatch ? (await client.batches.show(uuid)).requests : [await client.show(uuid)];
  });
  await waitForAll(
    client,
    found.flat().map(({ uuid }) => uuid),
    options,
  );
}
