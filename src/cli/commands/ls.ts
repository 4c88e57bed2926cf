import { Client } from '../../client/client.js';
import { formatSize } from '../../model/units.js';
import { harmless, type JsonOption, print, printJson, shortId } from '../output.js';
import { age, printTable } from '../table.js';

export async function ls(id: string | undefined, options: JsonOption): Promise<void> {
  const client = new Client();
  if (id === undefined) return listCollections(client, options);
  const files = await client.ls(id);
  if (options.json) return printJson(files);
  const width = files.reduce((widest, { size }) => Math.max(widest, String(size).length), 0);
  for (const { path, size } of files) print(`${String(size).padStart(width)}  ${harmless(path)}`);
}

async function listCollections(client: Client, options: JsonOption): Promise<void> {
  const page = await client.listCollections();
  if (options.json) return printJson(page);
  printTable([
    ['ID', 'HASH', 'FILES', 'SIZE', 'CHANGED', 'NAME'],
    ...page.items.map((item) => [
      shortId(item.uuid),
      item.portable_data_hash,
      item.file_count,
      formatSize(item.file_size_total),
      age(item.modified_at),
      item.name,
    ]),
  ]);
}
