import { Client } from '../../client/sdk/client.js';
import { type JsonOption, print, printJson } from '../output.js';
import { age, printTable } from '../table.js';

export async function set(folder: string, version: string, options: JsonOption): Promise<void> {
  const dataSet = await new Client().admin.setDataSet(folder, version);
  if (options.json) printJson(dataSet);
  else print(dataSet.folder);
}

export async function rm(folder: string, options: JsonOption): Promise<void> {
  const dataSet = await new Client().admin.removeDataSet(folder);
  if (options.json) printJson(dataSet);
  else print(dataSet.folder);
}

export async function ls(options: JsonOption): Promise<void> {
  const items = await new Client().admin.listDataSets();
  if (options.json) return printJson({ items });
  printTable([
    ['FOLDER', 'VERSION', 'SET'],
    ...items.map((item) => [item.folder, item.version, age(item.modified_at)]),
  ]);
}
