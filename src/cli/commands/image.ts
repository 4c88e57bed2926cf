import { Client } from '../../client/sdk/client.js';
import { formatSize, plural } from '../../model/units.js';
import { forEachId, type JsonOption, print, printJson, say, shortId } from '../output.js';
import { withProgress } from '../progress.js';
import { age, printTable } from '../table.js';

export async function push(name: string, options: JsonOption & { file?: string }): Promise<void> {
  const image = await withProgress(name, (transfer) =>
    new Client().images.push(name, { ...transfer, file: options.file }),
  );
  if (options.json) printJson(image);
  else print(String(image.id));
}

export async function ls(options: JsonOption): Promise<void> {
  const items = await new Client().images.list();
  if (options.json) return printJson({ items });
  const rows = items.map((image) => [
    image.name,
    image.id?.slice(7, 19),
    formatSize(image.size),
    age(image.created_at),
    shortId(image.collection_uuid),
  ]);
  printTable([['NAME', 'IMAGE ID', 'SIZE', 'PUSHED', 'COLLECTION'], ...rows]);
}

export async function rm(names: string[], options: JsonOption & { now?: boolean }): Promise<void> {
  const client = new Client();
  const items = await forEachId(names, (name) => client.images.remove(name, options));
  if (options.json) return printJson({ items });
  for (const { name } of items) print(name);
  const { length } = items.flatMap(({ trashed }) => trashed);
  if (length > 0 && !options.now) say(`${plural(length, 'collection')} went to the trash; see "berth ls --trash"`);
}
