import { describe, expect, test } from 'vitest';
import { attachChosen } from '../../src/control/requests/assign.js';
import { findContainer } from '../../src/control/requests/find-container.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { satisfyRequest } from '../../src/control/requests/satisfy.js';
import { getRunner, recordReport } from '../../src/control/runners/records.js';
import { platformsRunBy } from '../../src/model/images/platform.js';
import { IMAGE, presentRunner, REPORT, testStore } from '../support/store.js';

const CONFIG_ID = `sha256:${'c'.repeat(64)}`;
const imageFor = (platform) => ({ ...IMAGE, id: CONFIG_ID, storeId: IMAGE.id, platform });
const offering = (platform) => ({ features: [`platform:${platform}`, 'image_lookup'] });

async function setUp() {
  const t = await testStore();
  async function submitWith(image) {
    const { uuid } = await t.admit();
    return t.db.write(async (tx) => satisfyRequest(tx, await loadRequest(tx, uuid), image));
  }
  const upgrade = (platform) =>
    t.db.write(async (tx) => recordReport(tx, await getRunner(tx, 'r1'), { ...REPORT, ...offering(platform) }));
  return { ...t, submitWith, upgrade };
}

test.each([
  ['x64', [], ['linux/amd64', 'linux/386']],
  ['arm64', ['register', 'status', 'qemu-x86_64', 'python3.11'], ['linux/arm64', 'linux/arm', 'linux/amd64']],
])('a machine of %s with the emulators %j runs %j', (architecture, emulators, platforms) => {
  expect(platformsRunBy(architecture, emulators)).toEqual(platforms);
});

test("a result under the containerd store's id is reused, but only for the platform that it ran on", async () => {
  const t = await setUp();
  const released = await t.submit();
  await t.start(released);
  await t.exit(released);
  await t.upgrade('linux/amd64');
  expect((await t.submitWith(imageFor('linux/amd64'))).container_uuid).toBe(released.container_uuid);
  expect((await t.submitWith(imageFor('linux/arm64'))).container_uuid).not.toBe(released.container_uuid);
});

test("a container under the containerd store's id can be chosen, but only for the platform that it ran on", async () => {
  const t = await setUp();
  const released = await t.submit();
  await t.start(released);
  await t.exit(released);
  await t.upgrade('linux/amd64');
  async function choose(platform) {
    const draft = { ...(await t.admit({ state: 'Uncommitted' })), resolved_image: imageFor(platform) };
    return t.db.write((tx) => attachChosen(tx, t.alice, draft, released.container_uuid));
  }
  expect((await choose('linux/amd64')).container_uuid).toBe(released.container_uuid);
  await expect(choose('linux/arm64')).rejects.toThrow('differs in container_image');
});

describe('placement', () => {
  test("goes by the image's platform", async () => {
    const t = await setUp();
    await t.upgrade('linux/amd64');
    await t.db.write((tx) => presentRunner(tx, 'r2', offering('linux/arm64')));
    const request = await t.submitWith(imageFor('linux/arm64'));
    await t.place(request);
    expect((await t.container(request)).runner).toBe('r2');
  });

  test('still uses a runner that names no platform', async () => {
    const t = await setUp();
    await t.db.write((tx) => presentRunner(tx, 'r2', { ...offering('linux/amd64'), vcpus: 0.5 }));
    const request = await t.submitWith(imageFor('linux/amd64'));
    await t.place(request);
    expect((await t.container(request)).runner).toBe('r1');
  });
});

test('after a failed pull each other runner is asked once, and the request fails as that pull did', async () => {
  const t = await setUp();
  await t.db.write(async (tx) => {
    await presentRunner(tx, 'r2', offering('linux/amd64'));
    await presentRunner(tx, 'r3');
  });
  const { uuid } = await t.admit();
  const after = async (message?) =>
    (await findContainer(t.store, uuid, message && { failure: { kind: 'image', message } })).step;
  expect(await after()).toMatchObject({ runner: 'r1', image: 'image' });
  expect(await after('denied')).toMatchObject({ runner: 'r2', image: 'local image' });
  expect(await after()).toMatchObject({ runner: 'r2', image: 'local image' });
  expect(await after('not here')).toMatchObject({ runner: 'r3', image: 'image' });
  expect(await after('not here')).toEqual({ next: 'end' });
  expect((await loadRequest(t.db, uuid)).failure).toEqual({ kind: 'image', message: 'denied' });
});
