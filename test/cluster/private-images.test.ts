import { expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { CLI } from '../../scripts/lib/project.js';
import { DockerEngine } from '../../src/host/docker/engine.js';
import { Images } from '../../src/host/docker/images.js';
import { on, unique, useCluster } from '../support/e2e.js';

const PAST = process.env.TEST_PAST_RELEASE;

// `control` has the containerd store and a runner. `classic` begins as a runner of the last release.
let control, classic, alice, bob, pushed;
useCluster(async (cluster) => {
  [control, classic] = await Promise.all([
    cluster.addHost('control', { docker: { newest: true } }),
    cluster.addHost('classic', { docker: { newest: false }, cli: PAST || CLI }),
  ]);
  await control.up();
  await cluster.join(classic);
  [alice, bob] = await Promise.all(['alice', 'bob'].map((name) => control.addUser(name)));
  importBusybox('secret', classic.env);
  await classic.docker('save', '--output', control.path('secret.tar'), 'secret');
  await classic.docker('rmi', 'secret');
  pushed = (await alice.client.images.push('mine', { file: control.path('secret.tar') })).id;
});

const idsOn = async (host) => (await host.docker('images', '-aq', '--no-trunc')).split('\n');
const imagesOn = (host) => new Images(new DockerEngine(host.daemon.socket), host.path('home/runner/pulled'));
const run = (user, host, container_image, text = 'true') =>
  user.client.run(unique(text, on(host.name, { container_image })));
const loadedTag = () => `berth-loaded:${pushed.slice(7)}`;

/** Writes in a workspace of alice's, on her own image, and stops it, twice. Returns what that leaves in Docker. */
async function stoppedWorkspace(host) {
  const { name } = host;
  const { workspaces } = alice.client;
  const site = await idsOn(host);
  const { uuid } = await workspaces.start({ name, container_image: 'mine', scheduling_parameters: { runner: name } });
  const commits = [];
  for (const text of ['first', 'second']) {
    await workspaces.resume(name);
    await expect.poll(async () => (await workspaces.show(name)).status).toBe('running');
    await control.ok(['exec', name, 'sh', '-c', `echo ${text} >> /notes`], { env: { BERTH_TOKEN: alice.token } });
    await workspaces.stop(name);
    commits.push(await host.docker('inspect', '--format', '{{.Id}}', `berth-vps-${uuid}`));
  }
  const ids = [...commits, await host.docker('inspect', '--format', '{{.Id}}', loadedTag())];
  return { site, commits, ids, names: [`berth-vps-${uuid}`, `docker.io/library/berth-vps-${uuid}:latest`] };
}

async function expectRefused(host, names) {
  for (const name of names)
    expect((await run(bob, host, name)).failure).toEqual({ kind: 'image', message: `there is no image ${name}` });
}

/** A job would try a registry for the start of an id, so those are put to the runner's look-up directly. */
async function expectPrivate(host, { site, ids, names }) {
  const starts = ids
    .flatMap((id) => [8, 9, 19].map((end) => id.slice(0, end)))
    .filter((start) => !site.some((id) => id.startsWith(start)));
  const digests = JSON.parse(await host.docker('inspect', '--format', '{{json .RepoDigests}}', names[0]));
  const all = [...names, ...digests, loadedTag(), pushed, ...ids, ...starts, ...starts.map((start) => start.slice(7))];
  const found = () => Promise.all(all.map(async (name) => ((await imagesOn(host).find(name)) ? [name] : [])));
  expect((await found()).flat()).toEqual([]);
  await expectRefused(host, [...names, loadedTag(), ...ids]);

  // Garbage collection leaves the tag of an image that a workspace lies on. Release 0.1 removed it.
  expect(await imagesOn(host).prune(new Set(), false)).toEqual([]);
  await host.docker('rmi', loadedTag());
  expect((await found()).flat()).toEqual([]);
}

async function expectOwnersAlone(host) {
  const { id } = await alice.client.workspaces.snapshot(host.name, { name: 'copy' });
  expect(await control.log((await run(alice, host, 'copy', 'cat /notes')).uuid)).toBe('first\nsecond\n');
  await expectRefused(host, [id]);
}

test("on the classic store, a workspace's images are closed to others, before and after the runner's upgrade", async () => {
  const left = await stoppedWorkspace(classic);
  const [, last] = left.commits;
  const others = [...left.site, ...left.ids.filter((id) => id !== last), ...(await idsOn(control))];
  const start = [9, 10, 11, 12]
    .map((end) => last.slice(0, end))
    .find((text) => !others.some((id) => id.startsWith(text)));
  await expectRefused(classic, [...left.names, ...left.commits, ...(PAST ? [start, start.slice(7)] : [])]);

  classic.command[classic.command.length - 1] = CLI;
  await classic.ok(['down']);
  await classic.ok(['runner', 'start', '--detach']);
  await expectPrivate(classic, left);
  await expectOwnersAlone(classic);
});

test("on the containerd store they are closed too, also to the control host's own look-up", async () => {
  const left = await stoppedWorkspace(control);
  for (const name of [...left.names, ...left.ids]) {
    const { body } = await control.api('GET', `/berth/v1/images/resolve?name=${name}`, undefined, bob.token);
    expect([name, body]).toEqual([name, { image: null }]);
  }
  await expectPrivate(control, left);
  await expectOwnersAlone(control);
});

test("the site's own image stays open by its id, also after it has lost its tag", async () => {
  for (const host of [classic, control]) {
    importBusybox('site', host.env);
    const id = await host.docker('inspect', '--format', '{{.Id}}', 'site');
    // The containerd store keeps an image without a tag only while a container uses it.
    await host.docker('create', 'site');
    importBusybox('site', host.env);
    for (const name of [id, id.slice(7, 19)]) expect(await imagesOn(host).find(name)).toBeDefined();
    expect((await run(bob, host, id)).outcome).toBe('succeeded');
  }
});
