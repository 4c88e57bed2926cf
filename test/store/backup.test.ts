import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { backUp } from '../../src/store/backup.js';
import { sqliteEngine } from '../../src/store/sqlite.js';
import { openStore } from '../../src/store/store.js';
import { POLICY, temporaryFolder } from '../support/store.js';

test('a backup copies blocks, names missing ones, and keeps the earlier records if it fails', async () => {
  const [home, destination] = [temporaryFolder(), temporaryFolder()];
  const engine = () => sqliteEngine(join(home, 'berth.db'));
  const { db, blocks } = await openStore(engine(), home, POLICY, {});
  const put = async (text) =>
    (await blocks.soundFile(await blocks.put(Readable.from([Buffer.from(text)]), 'sender'))).path;
  const [kept, lost] = [await put('kept'), await put('lost')];
  await db.close();
  rmSync(lost);

  expect(await backUp(engine(), home, destination)).toEqual({ blocks: 2, missing: [lost.slice(-64)] });
  expect(readFileSync(kept.replace(home, destination), 'utf8')).toBe('kept');

  const records = join(destination, 'records.jsonl.gz');
  writeFileSync(records, 'earlier');
  rmSync(join(destination, 'blocks'), { recursive: true });
  writeFileSync(join(destination, 'blocks'), 'a file where the folder should be');
  await expect(backUp(engine(), home, destination)).rejects.toThrow('ENOTDIR');
  expect(readFileSync(records, 'utf8')).toBe('earlier');
  expect(readdirSync(destination).sort()).toEqual(['blocks', 'records.jsonl.gz']);
});
