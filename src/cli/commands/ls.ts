import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { formatSize } from '../../model/units.js';
import { batchOutputs, CALLS_AT_ONCE, forEachJob } from '../batch-jobs.js';
import { harmless, type JsonOption, print, printJson, say, shortId } from '../output.js';
import { ownerColumn } from '../owners.js';
import { age, printTable } from '../table.js';

type Options = JsonOption & { trash?: boolean; attempt?: number };

export async function ls(id: string | undefined, options: Options): Promise<void> {
  const client = new Client();
  if (id === undefined && options.attempt)
    throw invalid('--attempt: name the request, as in "berth ls ID --attempt 1"');
  if (id === undefined) return listCollections(client, options);
  const files = await filesOf(client, id, options);
  if (options.json) return printJson(files);
  const width = files.reduce((widest, { size }) => Math.max(widest, String(size).length), 0);
  for (const { path, size } of files) print(`${String(size).padStart(width)}  ${harmless(path)}`);
}

/** A batch's files have the paths that `berth get` gives them. */
async function filesOf(client: Client, id: string, { attempt }: Options) {
  const batch = await batchOutputs(client, id);
  if (!batch) return client.ls(id, { attempt, onNotice: ({ message }) => say(message) });
  const lists = await forEachJob(batch.jobs, CALLS_AT_ONCE, async ({ uuid, folder }) => {
    const files = await client.ls(uuid + batch.inside, {
      attempt,
      onNotice: ({ message }) => say(`${folder}: ${message}`),
    });
    return files.map((file) => ({ ...file, path: `${folder}/${file.path}` }));
  });
  return lists.flat();
}

async function listCollections(client: Client, options: Options): Promise<void> {
  const page = await client.listCollections(
    options.trash ? { include_trash: true, filters: [['is_trashed', '=', true]] } : {},
  );
  if (options.json) return printJson(page);
  const owner = await ownerColumn(client);
  const showsEnd = !options.trash && page.items.some(({ trash_at }) => trash_at);
  printTable([
    ['ID', 'HASH', 'FILES', 'SIZE', 'CHANGED', ...(showsEnd ? ['KEPT UNTIL'] : []), ...owner.head, 'NAME'],
    ...page.items.map((item) => [
      options.trash ? item.uuid : shortId(item.uuid),
      item.portable_data_hash,
      item.file_count,
      formatSize(item.file_size_total),
      age(item.modified_at),
      ...(showsEnd ? [item.trash_at?.slice(0, 10)] : []),
      ...owner.of(item),
      item.name,
    ]),
  ]);
}
