import { expect, test } from 'vitest';
import { NotFoundError } from '../../src/client/errors.js';
import { locate } from '../../src/client/sdk/locate.js';
import { lookUp } from '../../src/control/lists/lookup.js';
import { namesBeginning, unfinishedNamesakes } from '../../src/control/lists/names.js';
import { admitBatch } from '../../src/control/requests/batch.js';
import { addUser } from '../../src/control/users/users.js';
import { withFolders } from '../../src/model/requests/job-folders.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

const OUT = { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };

async function lab() {
  const s = await testStore();
  const root = await s.db.write((tx) => addUser(tx, 'root', true));
  const find = async (actor, id, types = ['request', 'batch']) => (await lookUp(s.db, actor, id, types)).uuid;
  const batch = (name, all) => {
    const requests = all.map((fields) =>
      validate(newRequestSchema, { state: 'Committed', container_image: 'image', ...fields }),
    );
    return admitBatch(s.store, s.alice, { name, requests }, { dryRun: false });
  };
  return { ...s, root, find, batch };
}

test("a bare name is one's own, and USER/NAME is theirs for whoever may see it", async () => {
  const { admit, alice, bob, root, find } = await lab();
  const { uuid } = await admit({ name: 'exp' }, bob);
  await expect(find(root, 'exp')).rejects.toThrow('of yours; name another user\'s as "bob/exp"');
  await expect(find(alice, 'exp')).rejects.toThrow(/^there is no request or batch "exp"$/);
  await expect(find(alice, 'bob/exp')).rejects.toThrow(/^there is no request or batch "bob\/exp"$/);
  expect([await find(root, 'bob/exp'), await find(bob, 'bob/exp')]).toEqual([uuid, uuid]);
  expect((await admit({ after: ['bob/exp'] }, root)).after).toEqual([uuid]);
  const own = await admit({ name: 'bob/exp' }, root);
  expect(await find(root, 'bob/exp')).toBe(own.uuid);
});

test("a short word never reaches the end of another user's uuid", async () => {
  const { admit, bob, root, find } = await lab();
  const { uuid } = await admit({}, bob);
  await expect(find(root, uuid.slice(-3))).rejects.toThrow(`for another user's ${uuid}`);
  expect([await find(root, uuid.slice(-10)), await find(bob, uuid.slice(-3))]).toEqual([uuid, uuid]);
});

test('USER/NAME goes on with a path, even if the user name ends a uuid', async () => {
  const known = { bob: 'zzzzz-xvhdp-000000000000bob', 'bob/exp': 'theirs', 'a/b': 'own' };
  const context = { uuidOf: async (id) => known[id] ?? Promise.reject(new NotFoundError(404, `no ${id}`)) };
  expect(await locate(context, 'bob/exp/x/y', {})).toEqual({ name: 'bob/exp', source: 'theirs', path: '/x/y' });
  expect(await locate(context, 'bob/x', {})).toEqual({ name: 'bob', source: known.bob, path: '/x' });
  expect(await locate(context, 'a/b', {})).toEqual({ name: 'a/b', source: 'own', path: '/' });
  await expect(locate(context, 'c/d/e', {})).rejects.toThrow(/^no c$/);
});

test('a batch stands for its jobs in after and in a mount, and never for itself', async () => {
  const { batch, admit, find, alice } = await lab();
  const { rows } = await batch('exp', [{ name: 'exp[LR=1]', ...OUT }, { name: 'notify' }]);
  const uuids = rows.map(({ uuid }) => uuid);
  expect((await admit({ mounts: { '/in': { kind: 'output', request: 'exp' } } })).mounts).toEqual({
    '/in/LR=1': { kind: 'output', request: uuids[0] },
  });
  const second = await batch('exp', [{ after: ['exp'] }, { after: ['exp'] }]);
  expect(second.rows.map(({ after }) => after)).toEqual([uuids, uuids]);
  expect(await find(alice, 'exp')).toBe(second.batch.uuid);
  await expect(find(alice, 'exp', ['request'])).rejects.toThrow('that is a batch');
});

test('only unfinished namesakes of the same owner are reported', async () => {
  const { db, admit, steer, alice, bob } = await lab();
  await steer(await admit({ name: 'exp' }), { name: 'cancel' });
  await admit({ name: 'exp' }, bob);
  const older = await admit({ name: 'exp' });
  await admit({ name: 'exp' });
  expect(await unfinishedNamesakes(db, alice, await lookUp(db, alice, 'exp', ['request']))).toEqual([older.uuid]);
});

test("completion offers one's own names, and a sweep's jobs only after the bracket", async () => {
  const { db, admit, batch, alice, root } = await lab();
  await batch('exp', [{ name: 'exp[1]' }]);
  await admit({ name: 'e%' });
  const names = (actor, prefix) => namesBeginning(db, actor, prefix, ['request', 'batch', 'collection']);
  expect(await names(alice, '')).toEqual(['e%', 'exp']);
  expect([await names(alice, 'exp['), await names(alice, 'e%'), await names(root, 'e')]).toEqual([
    ['exp[1]'],
    ['e%'],
    [],
  ]);
});

test("the folders of a batch's jobs are safe and distinct", () => {
  const names = ['exp[LR=1]', '..', '../x', '..\\x', 'Fit', 'fit', null, 'nul.txt', '.git', 'é'.repeat(255)];
  const jobs = withFolders(
    { name: 'exp' },
    names.map((name) => ({ name })),
  );
  expect(jobs.map(({ folder }) => folder)).toEqual([
    ...['LR=1', '.%2E', '..%2Fx', '..%5Cx', 'Fit', 'fit~6', 'job-7', '_nul.txt', '%2Egit'],
    'é'.repeat(100),
  ]);
});
