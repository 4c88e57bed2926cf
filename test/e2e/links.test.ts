import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, statSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { filesOf, IMAGE, OUT, script, useBerth } from '../support/e2e.js';

const berth = useBerth();
const COLLECTIONS = '/arvados/v1/collections';

function link(links) {
  for (const [path, target] of Object.entries(links)) {
    mkdirSync(dirname(berth.path(path)), { recursive: true });
    symlinkSync(target, berth.path(path));
  }
}

async function printed(text, mounts) {
  const job = await berth.client.run(script(text, { mounts }));
  expect([job.failure, await berth.log(job.uuid, 'stderr')]).toEqual([null, '']);
  return berth.log(job.uuid);
}

const executables = (folder) =>
  readdirSync(berth.path(folder), { recursive: true })
    .filter((name) => lstatSync(berth.path(`${folder}/${name}`)).isFile())
    .filter((name) => statSync(berth.path(`${folder}/${name}`)).mode & 0o100)
    .sort();

let app;
beforeAll(async () => {
  berth.write({ 'app/pkg/cli': '#!/bin/sh\ncat "$(dirname "$(readlink -f "$0")")/data"', 'app/pkg/data': 'found\n' });
  chmodSync(berth.path('app/pkg/cli'), 0o755);
  link({ 'app/.bin/cli': '../pkg/cli', 'app/latest': 'pkg', 'app/.#lock': 'me@host.1', 'app/gone': '/no/such/file' });
  app = await berth.client.put(berth.path('app'));
});

test('a linked program finds its neighbours, and a dangling link refuses nothing', async () => {
  const text = '/app/.bin/cli; readlink /app/.#lock; ls /app';
  expect(await berth.ok(['run', '--in', './app:/app', IMAGE, 'sh', '-c', text])).toBe('found\nme@host.1\nlatest\npkg');
});

test('mounts by uuid and by hash have links, and one that leaves the mounted part is a copy', async () => {
  const mounts = {
    '/uuid': { kind: 'collection', uuid: app.uuid, writable: true },
    '/hash': { kind: 'collection', portable_data_hash: app.portable_data_hash },
    '/none': { kind: 'collection', uuid: app.uuid, attributes_hash: null },
    '/part': { kind: 'collection', uuid: app.uuid, path: '/.bin' },
  };
  const text = 'stat -c %F /uuid/latest /hash/latest /none/latest /part/cli';
  expect(await printed(text, mounts)).toBe('symbolic link\nsymbolic link\ndirectory\nregular file\n');
});

test('modes are exact only on request, and a staged tree has one time', async () => {
  const mount = { kind: 'collection', uuid: app.uuid };
  const exact = { ...mount, exact_modes: true };
  const mounts = { '/a': mount, '/b': exact, '/c': { ...exact, writable: true } };
  const text = 'for m in a b c; do stat -c %a /$m/pkg/*; find /$m | xargs stat -c %y | sort -u | wc -l; done | xargs';
  expect(await printed(text, mounts)).toBe('755 755 1 755 644 1 777 666 1\n');
});

test('an output keeps its links and executables, when reused and when mounted too', async () => {
  const text = 'cd /out; echo >tool; chmod +x tool; echo >plain; echo >>pkg/data; ln -s tool t; ln -s nowhere broken';
  const mounts = {
    '/out': { kind: 'collection', uuid: app.uuid, writable: true },
    '/out/note': { kind: 'text', content: 'x' },
    stdout: { kind: 'file', path: '/out/log' },
  };
  const first = await berth.client.run(script(text, { ...OUT, mounts }));
  const again = await berth.client.run(script(text, { ...OUT, mounts }));
  expect(again.container_uuid).toBe(first.container_uuid);
  expect(first.container.warnings.map(({ message }) => message).join()).toMatch(/"broken".*only the link is kept/);

  const before = Date.now();
  await berth.client.get(again.uuid, berth.path('result'));
  expect(executables('result')).toEqual(['tool']);
  const targets = ['t', 'broken', 'latest'].map((name) => readlinkSync(berth.path(`result/${name}`)));
  expect(targets).toEqual(['tool', 'nowhere', 'pkg']);
  const times = new Set(['tool', 'log', 'pkg/data'].map((name) => statSync(berth.path(`result/${name}`)).mtimeMs));
  expect([...times].map((time) => time >= before - 1 && time <= Date.now())).toEqual([true]);
  expect(await printed('readlink /in/t', { '/in': { kind: 'output', request: again.uuid } })).toBe('tool\n');
});

test('a stream and a nested mount land at their own paths where the input has links', async () => {
  const mounts = {
    '/out': { kind: 'collection', uuid: app.uuid, writable: true },
    '/out/latest/new': { kind: 'tmp' },
    stdout: { kind: 'file', path: '/out/.bin/cli' },
  };
  const job = await berth.client.run(script('echo said; echo made >/out/latest/new/f', { ...OUT, mounts }));
  expect(await filesOf(berth, job.uuid)).toMatchObject({
    '.bin/cli': 'said\n',
    'latest/new/f': 'made\n',
    'latest/data': 'found\n',
    'pkg/cli': berth.read('app/pkg/cli'),
  });
});

test('the API refuses a link that leads outside, and another manifest drops the attributes', async () => {
  const { manifest_text, attributes } = app;
  const call = async (method, path, json) => (await berth.api(method, path, json)).body;
  const outside = { links: [{ path: 'x', target: '../x' }], executable: [] };
  const refusal = await berth.api('POST', COLLECTIONS, { manifest_text, attributes: outside });
  expect([refusal.status, JSON.stringify(refusal.body)]).toEqual([422, expect.stringContaining('stay within')]);

  const copy = await call('POST', COLLECTIONS, { manifest_text, attributes });
  const change = (json) => call('PUT', `${COLLECTIONS}/${copy.uuid}`, json);
  expect((await change({ ...copy, name: 'renamed' })).attributes).toEqual(attributes);
  expect((await change({ attributes, manifest_text: '' })).attributes_hash).toBeNull();
});
