import { expect, test, vi } from 'vitest';
import { nameImage } from '../../src/control/collections/images.js';
import { reviewStorage } from '../../src/control/collections/review.js';
import { removeUser } from '../../src/control/users/removal.js';
import { addUser, containerToken, issueToken } from '../../src/control/users/users.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { later } from '../../src/model/time.js';
import { validate } from '../../src/model/validation.js';
import { storedBytesOf } from '../../src/store/storage-use.js';
import { testApi } from '../support/api.js';
import { JOB, storageHelpers } from '../support/storage.js';

const COLLECTIONS = '/arvados/v1/collections';
const DAY_MS = 86_400_000;

async function setUp(policy?) {
  const { s: store, call, tokens } = await testApi();
  const s = storageHelpers(store);
  if (policy) await s.setPolicy(policy);
  const root = await s.db.write((tx) => addUser(tx, 'root', true));
  const admin = await s.db.write((tx) => issueToken(tx, root.uuid));
  async function ok(...args) {
    const reply = await call(...args);
    if (reply.statusCode !== 200) throw new Error(`${reply.statusCode}: ${reply.json().errors}`);
    return reply.json();
  }
  const sendBlock = async (token, text) => (await ok(token, 'POST', '/berth/v1/blocks', Buffer.from(text))).locator;
  const create = (token, locator, size) =>
    ok(token, 'POST', COLLECTIONS, { manifest_text: `. ${locator} 0:${size}:f\n` });
  return {
    s,
    root,
    ok,
    call,
    ...tokens,
    admin,
    sendBlock,
    create,
    put: async (token, text) => create(token, await sendBlock(token, text), text.length),
    usage: async (token, query = '') => (await ok(token, 'GET', `/berth/v1/usage/storage${query}`)).items,
  };
}

const bytes = (letter, count) => letter.repeat(count);

test('max_storage needs a unit', () => {
  expect(() => validate(sharingSchema, { defaults: { max_storage: 500 } })).toThrow('needs a unit, as in 500g');
});

test('usage counts a content once for each owner, by kind, and with the trash', async () => {
  const { s, root, usage, alice, admin, ok } = await setUp({
    groups: { lab: { members: ['alice', 'bob'], max_storage: '1m' } },
  });
  await s.remove((await s.put(bytes('a', 10))).uuid, false);
  for (const owner of [s.alice, s.alice, s.bob]) await s.put(bytes('a', 10), owner);
  await s.remove((await s.put(bytes('t', 20))).uuid, false);
  await s.remove((await s.put(bytes('d', 30))).uuid);
  await s.run(bytes('o', 40));
  await s.run('reused');
  const image = await s.put(bytes('i', 50));
  await s.db.sql
    .insertInto('images')
    .values({ portable_data_hash: image.portable_data_hash, image_id: 'i', resolved_image: {} })
    .execute();
  await s.upload(bytes('u', 60));

  const [own, ...others] = await usage(alice);
  expect([own, others]).toMatchObject([
    { name: 'alice', files: 10, trash: 20, outputs: 40, images: 50, uploads: 60, max_storage: 2 ** 20 },
    [],
  ]);
  expect(own.logs).toBeGreaterThan(0);
  expect(own.total).toBe(120 + own.logs);
  const { limits } = await ok(alice, 'GET', '/berth/v1/limits');
  expect(limits.find(({ name }) => name === 'max_storage')).toMatchObject({ used: own.total, source: 'group lab' });
  expect((await usage(admin)).map(({ name, total }) => [name, total])).toEqual([
    ['alice', own.total],
    ['bob', 10],
    ['root', 0],
  ]);
  expect((await usage(admin, '?by=group'))[0]).toMatchObject({ name: 'lab', total: own.total + 10, max_storage: null });

  await removeUser(s.db, root, 'alice', 'bob');
  expect([await storedBytesOf(s.db, s.alice.uuid), await storedBytesOf(s.db, s.bob.uuid)]).toEqual([0, own.total]);
});

test('an upload past max_storage is refused until the user makes room, and others are not affected', async () => {
  const { alice, bob, put, ok, call, sendBlock, create } = await setUp({ users: { alice: { max_storage: '1k' } } });
  const first = await put(alice, bytes('a', 600));
  const refusal = /^422: no room for this upload: your max_storage is 1 KiB, and you store 600 B.*berth rm --now/;
  await expect(sendBlock(alice, bytes('b', 600))).rejects.toThrow(refusal);
  expect((await call(alice, 'PUT', `/${'0'.repeat(32)}`, Buffer.alloc(600))).json().errors[0]).toContain('no room');
  await put(bob, bytes('b', 2000));

  // Another collection of the same content is free, and other content of the same block is not.
  const [, locator] = first.manifest_text.split(' ');
  const second = await create(alice, locator, 600);
  await expect(create(alice, locator, 599)).rejects.toThrow('no room for 599 B more');
  const longer = { manifest_text: `. ${locator} 0:600:f 0:600:g\n` };
  await expect(ok(alice, 'PUT', `${COLLECTIONS}/${second.uuid}`, longer)).rejects.toThrow('no room');

  for (const { uuid } of [first, second]) await ok(alice, 'DELETE', `${COLLECTIONS}/${uuid}`);
  await expect(sendBlock(alice, bytes('b', 600))).rejects.toThrow(refusal);
  for (const { uuid } of [first, second]) await ok(alice, 'DELETE', `${COLLECTIONS}/${uuid}?now=true`);
  await put(alice, bytes('b', 600));
});

test('unfinished uploads take room until they are given up', async () => {
  const { s, alice, ok, put, sendBlock } = await setUp({ defaults: { max_storage: '1k' } });
  for (const letter of 'ab') await sendBlock(alice, bytes(letter, 500));
  await expect(sendBlock(alice, bytes('c', 500))).rejects.toThrow('"berth discard-uploads" gives them up');
  expect(await ok(alice, 'DELETE', '/berth/v1/uploads')).toEqual({ bytes: 1000 });
  await put(alice, bytes('c', 500));
  expect(await s.collect()).toMatchObject({ blocks: 2 });
});

test('a running job may write past max_storage, and the next waits until there is room', async () => {
  const { s, alice, admin, ok, put } = await setUp({ users: { alice: { max_storage: '4k' } } });
  const running = await s.submit(JOB);
  await s.start(running);
  const ownUpload = await put(containerToken(s.db, (await s.container(running)).auth_uuid), bytes('j', 5000));
  const done = await s.exit(running, 0, { output: await s.storeOutput(running, bytes('o', 5000)) });
  expect(done).toMatchObject({ outcome: 'succeeded', output_uuid: expect.any(String) });
  expect((await s.submit(JOB)).outcome).toBe('succeeded');

  const [held, bobs] = [await s.submit({ command: ['next'] }), await s.submit({ command: ['other'] }, s.bob)];
  for (const request of [held, bobs]) await s.place(request);
  expect(await s.container(held)).toMatchObject({
    state: 'Queued',
    waiting_reason: expect.stringContaining('4 KiB of storage (max_storage)'),
  });
  expect((await s.container(bobs)).state).toBe('Locked');
  await ok(admin, 'POST', '/berth/v1/purge', { collection_uuid: ownUpload.uuid });
  const outputs = await s.db.sql.selectFrom('collections').select('uuid').where('file_size_total', '=', 5000).execute();
  for (const { uuid } of outputs) {
    expect((await s.container(held)).state).toBe('Queued');
    await ok(alice, 'DELETE', `${COLLECTIONS}/${uuid}?now=true`);
  }
  expect((await s.container(held)).state).toBe('Locked');
});

test('a held job goes on when the trash expires', async () => {
  const { s } = await setUp({ defaults: { max_storage: '1k' } });
  await s.remove((await s.put(bytes('a', 2000))).uuid, false);
  const held = await s.submit();
  await s.place(held);
  await reviewStorage(s.db);
  expect((await s.container(held)).state).toBe('Queued');
  const clock = vi.spyOn(s.db, 'now').mockReturnValue(later(s.db.now(), 2 * DAY_MS));
  await reviewStorage(s.db);
  clock.mockRestore();
  expect([(await s.container(held)).state, await storedBytesOf(s.db, s.alice.uuid)]).toEqual(['Locked', 0]);
});

test('an output goes to the trash after output_lifetime, unless it is pinned', async () => {
  const { s, alice, bob, ok } = await setUp({ users: { alice: { output_lifetime: '30d' } } });
  const daysLeft = ({ trash_at, delete_at }) =>
    [trash_at, delete_at].map((time) => time && Math.round((Date.parse(time) - Date.now()) / DAY_MS));
  const daysOf = async (token, uuid) => daysLeft(await ok(token, 'GET', `${COLLECTIONS}/${uuid}`));
  const setPin = async (token, method, uuid) => daysLeft(await ok(token, method, `/berth/v1/collections/${uuid}/pin`));
  const { output_uuid: output } = await s.run('result');
  const { output_uuid: bobs } = await s.run('reused', {}, s.bob);
  const { output_uuid: short } = await s.run('reused', { output_ttl: '2d' });
  expect([await daysOf(alice, output), await daysOf(bob, bobs), await daysOf(alice, short)]).toEqual([
    [30, 31],
    [null, null],
    [2, 2],
  ]);

  expect(await setPin(alice, 'PUT', output)).toEqual([null, null]);
  await ok(alice, 'PUT', `/berth/v1/collections/${output}/readers/bob`);
  await expect(setPin(bob, 'DELETE', output)).rejects.toThrow('403');
  expect([await setPin(alice, 'DELETE', output), await setPin(alice, 'DELETE', short)]).toEqual([
    [30, 31],
    [2, 2],
  ]);
  await expect(setPin(bob, 'DELETE', bobs)).rejects.toThrow('no output_lifetime');
});

test("removing an image takes all its versions, and leaves other names and other users' images", async () => {
  const { s, alice, bob, ok } = await setUp();
  const name = (owner, collection, tag) => s.db.write((tx) => nameImage(tx, owner, collection, 'sha256:0', tag));
  const [old, current, bobs] = [await s.put('old'), await s.put('new'), await s.put('bob', s.bob)];
  await name(s.alice, old, 'tool');
  for (const tag of ['tool', 'lab/tool:2']) await name(s.alice, current, tag);
  await name(s.bob, bobs, 'tool');
  const remove = (token, query) => ok(token, 'DELETE', `/berth/v1/images?name=${query}`);
  const names = async (token) => (await ok(token, 'GET', '/berth/v1/images')).items.map((item) => item.name);

  await expect(remove(bob, 'lab/tool:2')).rejects.toThrow('404: you have pushed no image');
  expect(await remove(alice, 'tool')).toEqual({ name: 'tool:latest', trashed: [old.uuid] });
  expect([await names(alice), await names(bob)]).toEqual([['lab/tool:2'], ['tool:latest']]);
  expect((await remove(alice, 'lab/tool:2&now=true')).trashed).toEqual([current.uuid]);
  expect(await s.collect()).toMatchObject({ collections: 1, bytes: 3 });
});

test('only an admin checks and purges, and a purge names exactly one thing', async () => {
  const { alice, admin, ok } = await setUp();
  await expect(ok(alice, 'POST', '/berth/v1/storage/check')).rejects.toThrow('403');
  await expect(ok(alice, 'POST', '/berth/v1/purge', { trash: true })).rejects.toThrow('403');
  for (const body of [{}, { dry_run: true }, { trash: true, user: 'bob' }])
    await expect(ok(admin, 'POST', '/berth/v1/purge', body)).rejects.toThrow('exactly one');
  await expect(ok(admin, 'POST', '/berth/v1/purge', { user: 'alcie' })).rejects.toThrow('there is no user');
});
