import { once } from 'node:events';
import { readFileSync, utimesSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { IMAGE, on, unique, useCluster } from '../support/e2e.js';
import { PLAIN_HTTP, startRegistry } from '../support/registry.js';

let control, one, two;
useCluster(async (cluster) => {
  const docker = { settings: PLAIN_HTTP };
  [control, one, two] = await Promise.all(['control', 'one', 'two'].map((name) => cluster.addHost(name, { docker })));
  control.write({ 'images/.keep': '' });
  control.env.BERTH_IMAGE_FOLDER = control.path('images');
  await control.up('--no-runner');
  await Promise.all([one, two].map((host) => cluster.join(host)));
});

const MANIFEST_TYPES = [
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.docker.distribution.manifest.v2+json',
];

const build = (host, name, version) => importBusybox(name, host.env, [`ENV VERSION=${version}`]);
const version = (container_image, runner, fields = {}) =>
  unique('echo $VERSION', on(runner, { container_image, ...fields }));
const outputOf = async (request, client = control.client) => control.log((await client.run(request)).uuid);
const loadsOn = async (host, since) =>
  (await host.docker('events', '--since', since, '--until', new Date().toISOString(), '--filter', 'event=load'))
    .split('\n')
    .filter(Boolean).length;

describe('pushed images', () => {
  test('berth run pushes an image that only its own machine has, and again when that changes', async () => {
    const run = () => control.cli(['run', 'homemade', 'sh', '-c', 'echo $VERSION']);
    build(control, 'homemade', 1);
    expect(await run()).toMatchObject({ stdout: '1', stderr: expect.stringContaining('pushing homemade') });
    expect((await run()).stderr).not.toContain('pushing');
    build(control, 'homemade', 2);
    expect((await run()).stdout).toBe('2');
    expect(await control.ok(['image', 'ls'])).toMatch(/^NAME.*\nhomemade:latest /);
  });

  test("ten jobs cause one transfer, and a name is its pusher's alone", async () => {
    const { token, client } = await control.addUser('pusher');
    build(control, IMAGE, 'mine');
    await control.ok(['image', 'push', IMAGE], { env: { BERTH_TOKEN: token } });
    const since = new Date().toISOString();
    const outputs = await Promise.all(Array.from({ length: 10 }, () => outputOf(version(IMAGE, 'one'), client)));
    expect([new Set(outputs), await loadsOn(one, since)]).toEqual([new Set(['mine\n']), 1]);
    expect(await outputOf(version(IMAGE, 'one'))).toBe('\n');
  });

  test('one that a runner has lost is fetched again, at no cost to the job', async () => {
    build(control, 'fleeting', 1);
    const id = await control.ok(['image', 'push', 'fleeting']);
    const first = await control.client.run(version('fleeting', 'two'));
    await expect.poll(() => two.scratchFolders()).not.toContain(first.container_uuid);
    await two.docker('rmi', '--force', `berth-loaded:${id.replace('sha256:', '')}`);
    expect(await control.client.run(version('fleeting', 'two'))).toMatchObject({
      outcome: 'succeeded',
      container_count: 1,
    });
  });
});

test("an image that only one runner's Docker has is handed to another", async () => {
  // On the containerd store it has a digest, so the other runner first asks the registry in its name.
  const name = `${(await startRegistry(control)).host}/built-on-one`;
  build(one, name, 'local');
  const blocker = await control.client.preview(unique('echo $VERSION', { container_image: name }));
  await control.ok(['runner', 'drain', 'one']);
  onTestFinished(() => control.ok(['runner', 'drain', '--undo', 'one']));
  await control.client.setPriority(blocker.uuid, 1);
  expect([(await control.client.wait(blocker.uuid)).container.runner, await control.log(blocker.uuid)]).toEqual([
    'two',
    'local\n',
  ]);
});

test('of tarballs the newest wins, and a half-written one is never loaded', async () => {
  async function tarball(number) {
    build(control, 'scratch-build', number);
    await control.docker('save', '-o', control.path('saved.tar'), 'scratch-build');
    return readFileSync(control.path('saved.tar'));
  }
  const [first, second] = [await tarball(1), await tarball(2)];
  control.write({ 'images/lab_tool.tar': first.subarray(0, first.length / 2) });
  expect((await control.client.run(version('lab/tool', 'one'))).failure.message).toContain('half written');

  control.write({ 'images/lab_tool.tar': first });
  utimesSync(control.path('images/lab_tool.tar'), 1000, 1000);
  control.write({ 'images/lab_tool-20300101.tar': second.subarray(0, second.length - 2048) });
  expect(await outputOf(version('lab/tool', 'one'))).toBe('1\n');
  control.write({ 'images/lab_tool-20300101.tar': second });
  expect(await outputOf(version('lab/tool', 'one'))).toBe('2\n');
  expect(await one.docker('images', '-q', 'scratch-build')).toBe('');
});

describe('a registry', () => {
  test("is pulled with the runner's credentials, and the resolved image runs even if the tag moves", async () => {
    const door = await startRegistry(control);
    const name = `${door.host}/tool`;
    const { logIn } = door;
    async function publish(tag, number) {
      build(control, tag, number);
      await control.docker('push', tag);
      await control.docker('rmi', tag);
    }
    logIn(control);
    await publish(name, 1);
    expect((await control.client.run(version(name, 'one'))).failure).toMatchObject({
      kind: 'image',
      message: expect.stringContaining('auth'),
    });

    for (const host of [one, two]) logIn(host);
    const held = await control.client.preview(unique('echo $VERSION', { container_image: name }));
    await publish(name, 2);
    await control.ok(['runner', 'drain', 'one']);
    await control.client.setPriority(held.uuid, 1);
    expect([(await control.client.wait(held.uuid)).container.runner, await control.log(held.uuid)]).toEqual([
      'two',
      '1\n',
    ]);
    expect(await two.docker('images', '-q', name)).not.toBe('');
    await control.ok(['runner', 'drain', '--undo', 'one']);

    // A slow pull shows its progress, outlasts a heartbeat's timeout, and holds up no other image.
    await publish(`${door.host}/slow`, 3);
    await publish(`${door.host}/quick`, 4);
    const opening = new AbortController();
    // Only the layer is held back, since the containerd store names no layer before it has the image's config.
    const manifest = await fetch(`http://${door.host}/v2/slow/manifests/latest`, {
      headers: { authorization: `Basic ${btoa('lab:secret')}`, accept: MANIFEST_TYPES.join() },
    });
    const [layer] = (await manifest.json()).layers;
    Object.assign(door, { held: once(opening.signal, 'abort'), holds: (url) => url.endsWith(layer.digest) });
    const slow = await control.client.submit(version(`${door.host}/slow`, 'one'));
    await expect
      .poll(() => control.client.show(slow.uuid))
      .toMatchObject({ waiting_reason: 'fetching the image on one: 0 of 1 layers' });
    expect(await outputOf(version(`${door.host}/quick`, 'one'))).toBe('4\n');
    const pull = async () =>
      JSON.parse(await control.temporal('workflow', 'describe', '-w', slow.uuid, '-o', 'json')).pendingActivities[0];
    const ageOf = (activity) => Date.parse(activity.lastHeartbeatTime) - Date.parse(activity.lastStartedTime);
    await expect.poll(async () => ageOf(await pull()), { interval: 1000 }).toBeGreaterThan(10_000);
    expect((await pull()).attempt).toBe(1);
    opening.abort();
    expect((await control.client.wait(slow.uuid)).outcome).toBe('succeeded');
  });
});
