import { randomBytes } from 'node:crypto';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { Client } from '../../dist/client/index.js';
import { importBusybox } from '../../scripts/lib/docker.js';
import { root } from '../../scripts/lib/project.js';
import { arvados } from '../support/arvados.js';
import { expectNothingLeft, filesOf, IMAGE, needRoot, ownBerth, script, useBerth } from '../support/e2e.js';

const berth = useBerth();
const run = async (...args) => (await arvados(berth, args)).stdout;

test('arv-put, arv-ls and arv-get carry a tree, in both directions with berth', async () => {
  berth.write({ 'tree/a b:c.txt': 'odd', 'tree/sub/large': randomBytes(2 ** 26 + 5), 'tree/empty': '' });
  const uuid = await run('arv-put', '--no-progress', 'tree/');
  expect(await run('arv-ls', uuid)).toBe('./a b:c.txt\n./empty\n./sub/large');
  await berth.ok(['get', uuid, 'by-berth']);
  await execa('mkdir', [berth.path('by-arv')]);
  await run('arv-get', '--no-progress', `${await berth.ok(['put', 'by-berth'])}/`, 'by-arv');
  await execa('diff', ['-r', 'tree', 'by-arv'], { cwd: berth.folder });
});

test("arv-keepdocker stores an image under its owner's name for it", async () => {
  importBusybox('berth-test/kept', {}, ['ENV WHERE=keep']);
  const uuid = await run('arv-keepdocker', 'berth-test/kept');
  await berth.docker('rmi', 'berth-test/kept');
  expect(await run('arv-keepdocker')).toMatch(new RegExp(`berth-test/kept +latest .*${uuid.split('\n').at(-1)}`));
  expect(await berth.ok(['run', 'berth-test/kept', 'sh', '-c', 'echo $WHERE'])).toBe('keep');
});

test('the Python SDK runs a job, edits collections and pages through lists', async () => {
  expect(JSON.parse(await run('python', `${root}/test/fixtures/arvados-sdk.py`, IMAGE))).toEqual({
    user: 'admin',
    output: 'HELLO',
    names_differ: true,
    paged: 7,
    long_query: 1,
    trashed: [404, false],
    refusal: 422,
  });
});

test("HTTPS is on the same port, with Berth's own certificate or the site's", async () => {
  const url = berth.addresses.url.replace('http:', 'https:');
  const { token } = berth;
  expect((await new Client({ url, token, ca: berth.path('home/ca.crt') }).currentUser()).username).toBe('admin');
  await expect(new Client({ url, token, home: berth.path('none') }).currentUser()).rejects.toThrow('certificate');

  const site = ownBerth({ settings: { tls_certificate: 'site.crt', tls_key: 'site.key' } });
  const subject = ['-subj', '/CN=site', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await execa(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', 'site.key', '-out', 'site.crt', ...subject],
    { cwd: site.folder },
  );
  await site.up('--no-runner');
  expect(await site.ok(['env'])).toContain('ARVADOS_API_HOST_INSECURE=0');
  const whoAmI = 'import arvados; print(arvados.api("v1").users().current().execute()["username"])';
  expect((await arvados(site, ['env', `SSL_CERT_FILE=${site.path('site.crt')}`, 'python', '-c', whoAmI])).stdout).toBe(
    'admin',
  );
});

test("a keep mount shows what the job's user may read, through arv-mount", async (context) => {
  needRoot(context, "to mount FUSE where Docker's daemon can see it");
  const own = ownBerth({
    prefix: ['nsenter', '--target', process.env.TEST_DOCKER_INIT, '--mount', '--pid', `--wd=${berth.folder}`],
    env: { PATH: `${process.env.TEST_ARVADOS_PROGRAMS}:${process.env.PATH}` },
  });
  await own.up();
  const { client } = await own.addUser('reader');
  own.write({ 'mine/f': 'mine', 'theirs/f': 'theirs' });
  const [mine, theirs] = [await client.put(own.path('mine')), await own.client.put(own.path('theirs'))];
  const text = `cat /keep/${mine.uuid}/f /keep/${mine.portable_data_hash}/f /keep/${theirs.uuid}/f > /out/f; true`;
  const request = script(text, {
    mounts: { '/keep': { kind: 'keep' }, '/out': { kind: 'tmp' } },
    output_path: '/out',
    runtime_constraints: { API: true },
  });

  const job = await client.run(request);
  expect([job.failure, await filesOf(own, job.uuid)]).toEqual([null, { f: 'minemine' }]);
  await expectNothingLeft(own, job);
  expect((await client.run({ ...request, only_existing: true })).outcome).toBe('unsatisfied');
  await expect(berth.client.submit(request)).rejects.toThrow('it needs arv-mount');
});
