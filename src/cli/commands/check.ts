import { Client } from '../../client/sdk/client.js';
import type { CheckReport } from '../../model/records/storage.js';
import { formatSize, plural } from '../../model/units.js';
import { type JsonOption, printJson, say } from '../output.js';
import { printTable } from '../table.js';

const PROBLEMS = { blocks: 'lacks a block', manifest: 'its list of files is damaged' };

export async function check(options: JsonOption): Promise<void> {
  const report = await new Client().storage.check();
  const isSound = report.damaged_blocks.length + report.damaged_collections.length === 0;
  if (!isSound) process.exitCode = 1;
  if (options.json) return printJson(report);
  if (report.damaged_collections.length > 0) printCollections(report);
  const read = `read ${plural(report.blocks, 'block')} (${formatSize(report.bytes)})`;
  if (isSound) return say(`${read}; nothing is damaged`);
  const counts = `${plural(report.damaged_blocks.length, 'block')} and ${plural(report.damaged_collections.length, 'collection')}`;
  say(
    `${read}; ${counts} damaged. Their results are no longer reused.\n` +
      'To repair a block, put its data again, run its job again, or copy its file from a backup.',
  );
}

function printCollections({ damaged_collections }: CheckReport): void {
  printTable([
    ['COLLECTION', 'OWNER', 'PROBLEM', 'NAME'],
    ...damaged_collections.map(({ uuid, owner, problem, is_trashed, name }) => [
      uuid,
      owner,
      PROBLEMS[problem] + (is_trashed ? ' (in the trash)' : ''),
      name,
    ]),
  ]);
}
