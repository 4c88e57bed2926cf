import { expect, test } from 'vitest';
import { reserveNumbers } from '../../src/control/requests/numbers.js';
import { addUser, issueToken } from '../../src/control/users/users.js';
import { searchLog } from '../../src/store/log-search.js';
import { testApi } from '../support/api.js';
import { storageHelpers } from '../support/storage.js';

async function setUp() {
  const { s: store, call, tokens } = await testApi();
  const s = storageHelpers(store);
  const root = await s.db.write((tx) => addUser(tx, 'root', true));
  const admin = await s.db.write((tx) => issueToken(tx, root.uuid));
  const get = (path, token = tokens.alice) => call(token, 'GET', `/berth/v1/${path}`);
  async function related(request, token?) {
    const { before, after } = (await get(`jobs/${request.uuid}/related`, token)).json();
    return [before, after].map(({ items }) => items.map(({ title, through }) => `${title} ${through}`).sort());
  }
  return { s, root, get, related, admin, ...tokens };
}

const search = (log, text, offset = 0) => searchLog([Buffer.from(log).subarray(offset)], offset, text);

test('a part of a log and a search of it are the same live and sealed, and only for its readers', async () => {
  const { s, get, bob } = await setUp();
  const request = await s.submit();
  await s.start(request);
  await s.logs.append(request.container_uuid, 'stdout', 0, Buffer.from('één\nLoss=\x1b[1;36m0.5\x1b[0m\nend'), false);
  const log = `containers/${request.container_uuid}/log/stdout`;
  for (const step of [() => {}, () => s.exit(request)]) {
    await step();
    const parts = await Promise.all(
      ['offset=6&length=4', 'offset=99&length=4', 'length=0'].map((query) => get(`${log}/range?${query}`)),
    );
    expect(parts.map(({ body, headers }) => `${body} ${headers['x-berth-log-size']}`)).toEqual([
      'Loss 29',
      ' 29',
      ' 29',
    ]);
    expect((await get(`${log}/search?text=loss%3D0.5`)).json()).toEqual({
      items: [{ offset: 6, text: 'Loss=0.5' }],
      next_offset: null,
      size: 29,
    });
  }
  for (const route of ['range?length=1', 'search?text=a'])
    expect((await get(`${log}/${route}`, bob)).statusCode).toBe(404);
  expect((await get(`${log}/search?text=`)).json().errors[0]).toContain('text');
});

test.each([
  ['a pattern is plain text', 'ab\na.*(\n', '.*(', ['a.*(']],
  ['case is ignored beyond ASCII', 'ÉPOQUE\n', 'époque', ['ÉPOQUE']],
  ['escape sequences are not text', '\x1b[31ma\n', '31m', []],
  ['a redrawn line counts once', '\rloss 3\rloss 2\nloss 1\n', 'loss', ['loss 2', 'loss 1']],
  ['so does a nested bar', '\ra\n\rloss 3\x1b[A\n\rloss 2\x1b[A\ra', 'loss', ['loss 2']],
  ["and rich's", 'loss 3\nb\r\x1b[2K\x1b[1A\x1b[2Kloss 2\nb', 'loss', ['loss 2']],
  ['a match may lie where a long line is cut', `${' '.repeat(2 ** 15 - 2)}loss`, 'loss', [`${' '.repeat(80)}loss`]],
])('in a search, %s', async (_, log, text, lines) => {
  expect((await search(log, text)).items.map((item) => item.text)).toEqual(lines);
});

test('a search stops after 100 lines or 32 MiB, and says where to go on', async () => {
  const many = 'hit\n'.repeat(150);
  expect(await search(many, 'hit')).toMatchObject({ items: { length: 100 }, next_offset: 400 });
  expect(await search(many, 'hit', 400)).toMatchObject({ items: { length: 50 }, next_offset: null });
  const long = `${`${'x'.repeat(1023)}\n`.repeat(33 * 1024)}hit`;
  expect(await search(long, 'hit')).toEqual({ items: [], next_offset: 32 * 2 ** 20 });
  expect((await search(long, 'hit', 32 * 2 ** 20)).items).toEqual([{ offset: 33 * 2 ** 20, text: 'hit' }]);
});

test("the start of a stored file can be read, and a job's live files only by its owner while it runs", async () => {
  const { s, get, bob } = await setUp();
  const job = await s.run('abcdef');
  const stored = `collections/${job.output_uuid}`;
  expect((await get(`${stored}/file?path=f&length=2`)).body).toBe('ab');
  expect((await get(`${stored}/folder?path=f`)).json()).toMatchObject({
    items: [{ name: 'f', size: 6 }],
    is_file: true,
  });
  for (const route of ['folder', 'file']) {
    const live = `jobs/${job.uuid}/${route}`;
    expect((await get(live)).json().errors[0]).toContain('is not running');
    expect((await get(`${live}?path=../x`)).json().errors[0]).toContain('must not contain ".."');
    expect((await get(live, bob)).statusCode).toBe(404);
  }
});

test('jobs are related by dependencies and by collections, as far as the viewer may see them', async () => {
  const { s, root, get, related, admin, bob } = await setUp();
  const first = await s.run('data', { name: 'first' });
  const { output: hash } = await s.container(first);
  const mounting = (name, mount, owner?) => s.admit({ name, mounts: { '/in': mount } }, owner);
  const byUuid = await mounting('by-uuid', { kind: 'collection', uuid: first.output_uuid });
  const byHash = await mounting('by-hash', { kind: 'collection', portable_data_hash: hash });
  const piped = await mounting('piped', { kind: 'output', request: first.uuid });
  await s.admit({ name: 'ordered', after: [first.uuid] });
  await s.admit({ name: 'of-admin', after: [first.uuid] }, root);
  await mounting('unrelated', { kind: 'collection', uuid: (await s.put('other')).uuid });
  const ofBob = await mounting(
    'of-bob',
    { kind: 'collection', portable_data_hash: (await s.put('data', s.bob)).portable_data_hash },
    s.bob,
  );
  await s.run('data', { name: 'again' });

  const own = ['by-hash content', 'by-uuid content', 'ordered dependency', 'piped dependency'];
  expect(await related(first)).toEqual([[], own]);
  expect(await related(first, admin)).toEqual([[], [...own, 'of-admin dependency', 'of-bob content'].sort()]);
  for (const job of [byUuid, byHash]) expect(await related(job)).toEqual([['first content'], []]);
  expect(await related(piped)).toEqual([['first dependency'], []]);
  expect(await related(ofBob, bob)).toEqual([[], []]);
  expect((await get(`jobs/${first.uuid}/related`, bob)).statusCode).toBe(404);
});

test("Slurm's dependencies count too, and a list has at most 50 jobs", async () => {
  const { s, get, related } = await setUp();
  const number = await s.db.write((tx) => reserveNumbers(tx, s.alice.uuid, 1));
  const first = await s.admit({ name: 'first', job_number: number });
  const second = await s.admit({
    name: 'second',
    job_number: await s.db.write((tx) => reserveNumbers(tx, s.alice.uuid, 1)),
    wait_for: [{ first: number, last: number, until: 'ended' }],
  });
  expect([await related(first), await related(second)]).toEqual([
    [[], ['second dependency']],
    [['first dependency'], []],
  ]);
  for (let count = 0; count < 51; count += 1) await s.admit({ after: [second.uuid] });
  expect((await get(`jobs/${second.uuid}/related`)).json().after).toMatchObject({ items: { length: 50 }, more: true });
});
