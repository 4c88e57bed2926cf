import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { saveCheckpoint } from '../../src/control/checkpoints/saving.js';
import { addCollection } from '../../src/control/collections/collections.js';
import { purge } from '../../src/control/collections/purge.js';
import { removeUser } from '../../src/control/users/removal.js';
import { addUser } from '../../src/control/users/users.js';
import { visibleCollections } from '../../src/control/users/visibility.js';
import { listWorkspaces, startWorkspace } from '../../src/control/workspaces/records.js';
import { systemUuid } from '../../src/model/ids.js';
import { storedBytesOf } from '../../src/store/storage-use.js';
import { fileOf, JOB, storageHelpers } from '../support/storage.js';
import { testStore } from '../support/store.js';

async function setUp() {
  const s = storageHelpers(await testStore());
  return {
    ...s,
    purge: (scope, dryRun = false) => purge(s.store, 'admin', scope, dryRun),
    onDisk: (...texts) => texts.filter((text) => existsSync(fileOf(s.folder, text))),
    count: async (user, trash) => (await visibleCollections(s.db, user, trash).select('uuid').execute()).length,
  };
}

test("purging the trash takes everybody's, and leaves what is only due to go there", async () => {
  const s = await setUp();
  await s.remove((await s.put(['alice', 'shared'])).uuid, false);
  await s.remove((await s.put('bob', s.bob)).uuid, false, s.bob);
  await s.put('shared', s.bob);
  await s.put('later', s.alice, { trash_at: '2999-01-01T00:00:00.000000000Z' });
  const taken = { collections: 2, blocks: 2, bytes: 8, kept: 0 };
  expect(await s.purge({ trash: true }, true)).toEqual({ dry_run: true, ...taken });
  expect([s.onDisk('alice', 'bob'), await s.count(s.alice, 'restorable')]).toEqual([['alice', 'bob'], 2]);
  expect(await s.purge({ trash: true })).toEqual({ dry_run: false, ...taken });
  expect(s.onDisk('alice', 'bob', 'shared', 'later')).toEqual(['shared', 'later']);
  expect(await s.eventsOf('storage.')).toMatchObject([{ by: 'admin', trash: true, bytes: 8 }]);
});

test("purging one collection takes Berth's own copy too, and leaves the rest of the trash", async () => {
  const s = await setUp();
  await s.remove((await s.put('trashed')).uuid, false);
  const { uuid, portable_data_hash } = await s.put('snapshot');
  await s.db.write((tx) => addCollection(tx, { uuid: systemUuid(tx.clusterId) }, portable_data_hash, {}));
  await s.purge({ collection_uuid: uuid });
  expect(s.onDisk('snapshot', 'trashed')).toEqual(['trashed']);
  await expect(s.purge({ collection_uuid: uuid })).rejects.toThrow('there is no collection');
});

test('purging a user leaves what others have, what running jobs need, and what is being uploaded', async () => {
  const s = await setUp();
  await s.run('old result');
  await s.put('shared');
  await s.put('shared', s.bob);
  const input = await s.put('input');
  await s.put('being sent');
  await s.send('being sent', s.bob);
  await s.upload('own upload');
  const mounts = { ...JOB.mounts, '/in': { kind: 'collection', uuid: input.uuid } };
  const job = await s.submit({ ...JOB, mounts, checkpoint_path: '/state' });
  await s.start(job);
  const saved = { round: 1, content: await s.send('checkpoint', s.runner), entries: [] };
  const container = await s.container(job);
  await s.db.write((tx) => saveCheckpoint(tx, container, saved, s.runner.uuid));
  await s.storeOutput(job, 'new output');

  const scope = { owner_uuid: s.alice.uuid };
  const expected = await s.purge(scope, true);
  expect(expected).toMatchObject({ collections: 4, blocks: 2, kept: 2 });
  expect(await s.purge(scope)).toEqual({ ...expected, dry_run: false });
  const needed = ['shared', 'being sent', 'own upload', 'input', 'checkpoint', 'new output'];
  expect(s.onDisk('old result', ...needed)).toEqual(needed);
  const { collection_uuid } = await s.db.sql.selectFrom('checkpoints').selectAll().executeTakeFirst();
  await expect(s.purge({ collection_uuid })).rejects.toThrow('cancel the job first');

  await s.exit(job);
  await s.db.write((tx) => startWorkspace(tx, s.alice, { name: 'dev', container_image: 'image' }, {}));
  await removeUser(s.db, await s.db.write((tx) => addUser(tx, 'root', true)), 'alice');
  expect(await s.purge(scope)).toMatchObject({ kept: 0 });
  expect(await listWorkspaces(s.db, s.alice)).toEqual([]);
  expect([s.onDisk(...needed), await storedBytesOf(s.db, s.alice.uuid)]).toEqual([['shared', 'being sent'], 0]);
});
