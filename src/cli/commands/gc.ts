import { Client } from '../../client/sdk/client.js';
import { formatSize, plural } from '../../model/units.js';
import { type JsonOption, print, printJson } from '../output.js';

export async function gc(options: JsonOption & { dryRun?: boolean }): Promise<void> {
  const garbage = await new Client().admin.collectGarbage(options);
  if (options.json) return printJson(garbage);
  const verb = garbage.dry_run ? 'would remove' : 'removed';
  print(
    `${verb} ${plural(garbage.collections, 'collection')} and ${plural(garbage.blocks, 'block')} (${formatSize(garbage.bytes)})`,
  );
  for (const { name, images, scratch, skipped } of garbage.runners) {
    print(
      `${name}: ${skipped ? `skipped: ${skipped}` : `${verb} ${plural(images.length, 'image')} and ${plural(scratch.length, 'scratch folder')}`}`,
    );
  }
}
