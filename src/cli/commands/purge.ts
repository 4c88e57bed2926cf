import { Client } from '../../client/sdk/client.js';
import type { PurgeTarget } from '../../client/sdk/storage.js';
import { invalid } from '../../model/refusal.js';
import { formatSize, plural } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';

type Options = JsonOption & { trash?: boolean; user?: string; dryRun?: boolean };

export async function purge(collection: string | undefined, options: Options): Promise<void> {
  const purged = await new Client().storage.purge(targetOf(collection, options), options);
  if (options.json) return printJson(purged);
  const { dry_run, collections, blocks, bytes, kept } = purged;
  const verb = dry_run ? 'would remove' : 'removed';
  print(`${verb} ${plural(collections, 'collection')} and ${plural(blocks, 'block')} (${formatSize(bytes)})`);
  if (kept > 0) say(`unfinished jobs still need ${plural(kept, 'collection')}; purge again once they have ended`);
}

function targetOf(collection: string | undefined, { trash, user }: Options): PurgeTarget {
  const [target, another] = [
    ...(collection === undefined ? [] : [{ collection }]),
    ...(user === undefined ? [] : [{ user }]),
    ...(trash ? [{ trash }] : []),
  ];
  if (!target || another) throw invalid('say what to purge: one of a collection, --trash and --user NAME');
  return target;
}
