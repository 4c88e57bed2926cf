import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Client } from '../../client/sdk/client.js';
import { type JsonOption, printJson, printRecord } from '../output.js';
import { printTable } from '../table.js';

export async function add(name: string, url: string, options: JsonOption): Promise<void> {
  printRecord(await new Client().admin.addRepository(name, existsSync(url) ? resolve(url) : url), options);
}

export async function rm(name: string, options: JsonOption): Promise<void> {
  printRecord(await new Client().admin.removeRepository(name), options);
}

export async function ls(options: JsonOption): Promise<void> {
  const page = await new Client().admin.listRepositories({ order: ['name'], limit: 1000 });
  if (options.json) return printJson(page);
  printTable([['NAME', 'UUID', 'URL'], ...page.items.map(({ name, uuid, url }) => [name, uuid, url])]);
}
