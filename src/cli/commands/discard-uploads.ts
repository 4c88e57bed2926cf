import { Client } from '../../client/sdk/client.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson } from '../output.js';

export async function discardUploads(options: JsonOption): Promise<void> {
  const discarded = await new Client().storage.discardUploads();
  if (options.json) printJson(discarded);
  else print(`gave up ${formatSize(discarded.bytes)} of unfinished uploads`);
}
