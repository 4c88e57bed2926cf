import { Client } from '../../client/sdk/client.js';
import { formatSize, plural } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { withProgress } from '../progress.js';

export async function put(path: string, options: JsonOption & { name?: string; exclude?: string[] }): Promise<void> {
  let sentBytes = 0;
  const collection = await withProgress(path, ({ onProgress }) =>
    new Client().put(path, {
      name: options.name,
      exclude: options.exclude,
      onNotice: ({ message }) => say(message),
      onProgress(progress) {
        sentBytes = progress.sentBytes;
        onProgress?.(progress);
      },
    }),
  );
  if (options.json) return printJson(collection);
  const size = `${plural(collection.file_count, 'file')}, ${formatSize(collection.file_size_total)}`;
  say(`stored ${size} (${formatSize(sentBytes)} sent) as "${collection.name}", ${collection.uuid}`);
  print(collection.portable_data_hash);
}
