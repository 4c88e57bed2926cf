import { Client } from '../../client/sdk/client.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson, shortId } from '../output.js';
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
