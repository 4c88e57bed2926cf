import { createHash } from 'node:crypto';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { IMAGE, on, script, unique, useCluster } from '../support/e2e.js';
import { PLAIN_HTTP, startRegistry } from '../support/registry.js';

// The CLI runs on `control`, which has the containerd store and no runner.
let control, classic, containerd;
useCluster(async (cluster) => {
  [control, classic, containerd] = await Promise.all(
    ['control', 'classic', 'containerd'].map((name) =>
      cluster.addHost(name, { docker: { settings: PLAIN_HTTP, newest: name !== 'classic' } }),
    ),
  );
  await control.up('--no-runner');
  await Promise.all([classic, containerd].map((host) => cluster.join(host)));
});

const ECHO = ['sh', '-c', 'echo $VERSION'];
const OTHER_ARCHITECTURE = 's390x';
const build = (host, name, version) => importBusybox(name, host.env, [`ENV VERSION=${version}`]);
const shell = (host, text) => execa('sh', ['-ec', text], { env: host.env, cwd: host.folder });
const buildForeign = (name) =>
  shell(
    control,
    `docker export $(docker create ${IMAGE}) | docker import --platform linux/${OTHER_ARCHITECTURE} - ${name}`,
  );
const runOn = (runner, container_image) => control.client.run(unique('echo $VERSION', on(runner, { container_image })));
const resultOf = async (job) => [job.container?.container_image ?? job.failure, await control.log(job.uuid)];

describe('a client on the containerd store', () => {
  test("runs its own rebuilt image and not the runners', and pushes each build once", async () => {
    for (const host of [classic, containerd]) build(host, 'tool', 'old');
    build(control, 'tool', 'new');
    const run = (name, runner) => control.cli(['run', '--no-reuse', '--runner', runner, name, ...ECHO]);
    expect(await run('tool', 'classic')).toMatchObject({ stdout: 'new', stderr: expect.stringContaining('pushing') });
    for (const name of ['tool', await control.docker('inspect', '--format', '{{.Id}}', 'tool')]) {
      const again = await run(name, 'containerd');
      expect([again.stdout, again.stderr.includes('pushing')]).toEqual(['new', false]);
    }
  });

  test('pushes a rebuilt image whose name is in a registry, in run, sweep and workspace', async () => {
    const registry = await startRegistry(control);
    const [forRun, forSweep, forWorkspace] = ['run', 'sweep', 'workspace'].map((name) => `${registry.host}/${name}`);
    for (const host of [classic, containerd]) registry.logIn(host);
    for (const name of [forRun, forSweep, forWorkspace]) {
      build(classic, name, 'old');
      build(control, name, 'new');
    }
    expect(await control.ok(['run', forRun, ...ECHO])).toBe('new');
    await control.ok(['sweep', '--values', 'WANTED=new', forSweep, 'sh', '-c', 'test $VERSION = $WANTED']);
    await control.ok(['workspace', 'start', '--runner', 'containerd', 'dev', forWorkspace]);
    const { id } = await control.client.workspaces.snapshot('dev', { name: 'snapshot' });
    await control.ok(['workspace', 'rm', '--force', 'dev']);
    expect(await resultOf(await runOn('classic', 'snapshot'))).toEqual([id, 'new\n']);
  });
});

test("a client on the classic store runs its own image from a registry, and not the runner's older one", async () => {
  const registry = await startRegistry(control);
  const name = `${registry.host}/moved`;
  for (const host of [classic, containerd]) registry.logIn(host);
  build(containerd, name, 'old');
  build(classic, name, 'new');
  await classic.docker('push', name);
  // A job that names no runner would be resolved on `classic`, which is the client's own daemon here.
  const { DOCKER_HOST, PATH } = classic.env;
  const run = await control.cli(['run', '--runner', 'containerd', name, ...ECHO], { env: { DOCKER_HOST, PATH } });
  expect([run.stdout, run.stderr.includes('pushing')]).toEqual(['new', false]);
});

test('an image that only one runner has is found there, and has one id and one result on both stores', async () => {
  const { host } = await startRegistry(control);
  for (const [holder, other] of [
    [classic, containerd],
    [containerd, classic],
  ]) {
    const container_image = `${host}/only-on-${holder.name}`;
    build(holder, container_image, holder.name);
    const first = await control.client.run(script('echo $VERSION', on(other.name, { container_image })));
    const [id, log] = await resultOf(first);
    expect([id, log]).toEqual([expect.stringMatching(/^sha256:/), `${holder.name}\n`]);
    expect(await classic.docker('inspect', '--format', '{{.Id}}', id)).toBe(id);
    const second = await control.client.run(script('echo $VERSION', on(holder.name, { container_image: id })));
    expect(second.container_uuid).toBe(first.container_uuid);
  }
});

test("a registry's image of several platforms needs the password, and has one id on both stores", async () => {
  const registry = await startRegistry(control);
  const name = `${registry.host}/multi`;
  const call = (tag, { headers, ...init }) =>
    fetch(`http://${registry.host}/v2/multi/manifests/${tag}`, {
      ...init,
      headers: { ...headers, authorization: `Basic ${btoa('lab:secret')}` },
    });
  registry.logIn(control);
  const own = await control.docker('version', '--format', '{{.Server.Arch}}');
  await buildForeign(`${name}:${OTHER_ARCHITECTURE}`);
  build(control, `${name}:${own}`, 'native');
  const manifests = [];
  let id: string | undefined;
  for (const architecture of [OTHER_ARCHITECTURE, own]) {
    await control.docker('push', `${name}:${architecture}`);
    await control.docker('rmi', `${name}:${architecture}`);
    const mediaType = 'application/vnd.oci.image.manifest.v1+json';
    const text = await (await call(architecture, { headers: { accept: mediaType } })).text();
    const digest = `sha256:${createHash('sha256').update(text).digest('hex')}`;
    manifests.push({ mediaType, digest, size: text.length, platform: { os: 'linux', architecture } });
    id = JSON.parse(text).config.digest;
  }
  const mediaType = 'application/vnd.oci.image.index.v1+json';
  const body = JSON.stringify({ schemaVersion: 2, mediaType, manifests });
  expect((await call('latest', { method: 'PUT', headers: { 'content-type': mediaType }, body })).status).toBe(201);

  for (const host of [classic, containerd]) {
    registry.logIn(host, 'wrong');
    expect((await runOn(host.name, name)).failure).toMatchObject({
      kind: 'image',
      message: expect.stringMatching(/auth/i),
    });
  }
  for (const host of [classic, containerd]) registry.logIn(host);
  for (const [first, second] of [
    [containerd, classic],
    [classic, containerd],
  ]) {
    // The first runner resolves the tag, and the second pulls by digest.
    const job = await runOn(first.name, name);
    const rerun = await control.client.rerun(job.uuid, { scheduling_parameters: { runner: second.name } });
    const other = await control.client.wait(rerun.uuid);
    expect([await resultOf(job), await resultOf(other), other.container.runner]).toEqual([
      [id, 'native\n'],
      [id, 'native\n'],
      second.name,
    ]);
    expect(await second.docker('images', '-q', `berth-loaded:${id?.slice(7)}`)).toBe('');
    for (const host of [first, second]) {
      await expect.poll(() => host.docker('ps', '-aq')).toBe('');
      await shell(host, `docker rmi --force $(docker images -aq ${name} | sort -u)`);
    }
  }

  await control.docker('pull', name);
  const pulled = await control.cli(['run', name, ...ECHO]);
  expect([pulled.stdout, pulled.stderr.includes('pushing')]).toEqual(['native', false]);
});

test('an image of a platform that no runner has is not started', async () => {
  await buildForeign('foreign');
  await control.ok(['image', 'push', 'foreign']);
  const { uuid } = await control.client.submit({ container_image: 'foreign', command: ['true'] });
  await expect
    .poll(async () => (await control.client.show(uuid)).waiting_reason)
    .toContain(`its image's platform, linux/${OTHER_ARCHITECTURE}`);
  await control.client.cancel(uuid);
});

test('an archive with a missing or damaged layer fails with the cause, and leaves no image', async () => {
  build(control, 'damaged', 1);
  await shell(
    control,
    `mkdir saved; cd saved; docker save damaged | tar -x; layer=blobs/sha256/$(ls -S blobs/sha256 | head -1)
     truncate -s 100000 $layer; tar -cf ../damaged.tar *; rm $layer; tar -cf ../lacking.tar *`,
  );
  const push = (name) => control.client.images.push(name, { file: control.path(`${name}.tar`) });
  await expect(push('lacking')).rejects.toThrow(/lacks the layer .* containerd store/);
  const { id } = await push('damaged');
  expect((await runOn('containerd', 'damaged')).failure).toMatchObject({
    kind: 'image',
    message: expect.stringContaining('Error unpacking image'),
  });
  expect(await containerd.docker('images', '-q', `berth-loaded:${id.slice(7)}`)).toBe('');
});
