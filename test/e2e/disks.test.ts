import { chmodSync, rmSync } from 'node:fs';
import { execa } from 'execa';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { importBusybox, startPrivateDocker } from '../../scripts/lib/docker.js';
import { NEWEST_PROGRAMS } from '../../scripts/lib/newest-docker.js';
import { GIB, MIB } from '../../src/model/units.js';
import { fillDisk, freeOn, mountSmallDisk } from '../support/disks.js';
import {
  dockerName,
  expectNothingLeft,
  filesOf,
  gated,
  IMAGE,
  needRoot,
  OUT,
  ready,
  release,
  TestBerth,
  unique,
} from '../support/e2e.js';
import { dropPrivileges, NOBODY } from '../support/unprivileged.js';

/** The pages of a tmpfs count as the memory of the job that wrote them. */
const ROOMY = { runtime_constraints: { ram: '4g' } };
const SHARED = { mounts: { '/shared': { kind: 'host', name: 'shared', writable: true } } };

/** A Berth whose disks are small, with a floor of 1 GiB on the large ones. */
function useSmallDisks({ newest, isRoot }) {
  const berth = new TestBerth();
  const undo = [];
  beforeEach((context) => needRoot(context, 'to mount small disks'));
  beforeAll(async () => {
    if (process.getuid() !== 0) return;
    // A daemon sees only the mounts that exist when it starts.
    const disks = ['docker', 'containerd', 'home/runner', 'shared'];
    for (const disk of disks) undo.push(await mountSmallDisk(berth.path(disk), 'size=2g,nr_inodes=40k'));
    // As on most machines, containerd's root is not below Docker's.
    const containerd = `#!/bin/sh\nexec ${NEWEST_PROGRAMS}/containerd --root ${berth.path('containerd')} "$@"`;
    berth.write({ 'bin/containerd': containerd });
    chmodSync(berth.path('bin/containerd'), 0o755);
    const settings = { 'data-root': berth.path('docker') };
    const docker = await startPrivateDocker({ newest, settings, path: newest ? berth.path('bin') : '' });
    undo.push(docker.stop, () => berth.cli(['down']));
    Object.assign(berth.env, docker.env, { BERTH_ADDITIONAL_MOUNTS: `${berth.path('shared')}:/shared` });
    importBusybox(IMAGE, docker.env);
    importBusybox('berth-test/volume', docker.env, ['VOLUME /data']);
    if (!isRoot) {
      await dropPrivileges(berth);
      await execa('chown', ['-R', `${NOBODY}:${NOBODY}`, berth.home]);
    }
    await berth.up();
  });
  afterAll(async () => {
    for (const step of undo.reverse()) await step();
    await berth.dispose();
  });
  return berth;
}

const runnerOf = async (berth) => (await berth.client.admin.listRunners())[0];
const untilReady = (berth) => expect.poll(() => runnerOf(berth)).toMatchObject({ status: 'ready' });
const isPaused = (berth, job) => berth.docker('inspect', '-f', '{{.State.Paused}}', dockerName(job));

async function expectStoppedFor(berth, disk, text, fields = {}) {
  await untilReady(berth);
  const job = await berth.client.run(unique(text, { ...ROOMY, ...fields }));
  expect(job).toMatchObject({
    failure: { kind: 'capacity', message: expect.stringContaining(`it was filling the runner's ${disk}: it wrote`) },
    attempts: [{ state: 'Cancelled' }],
  });
  expect(await berth.log(job.uuid, 'stderr')).not.toContain('No space');
  await expectNothingLeft(berth, job);
  return job;
}

describe.each([
  { title: 'as root, on the classic store', newest: false, isRoot: true },
  { title: 'not as root, on the containerd store', newest: true, isRoot: false },
])('$title', (how) => {
  const berth = useSmallDisks(how);

  test('a job that fills its own layer is stopped and named, and its neighbour goes on', async () => {
    const neighbour = await ready(berth, await berth.client.submit(gated('echo fine > /tmp/f')));
    const job = await expectStoppedFor(berth, 'Docker disk', 'echo kept > /out/f; cat /dev/zero >/tmp/junk', OUT);
    expect(await filesOf(berth, job.uuid)).toEqual({ f: 'kept\n' });
    expect(await berth.ok(['runner', 'ls'])).toContain(`stopped ${job.container_uuid} of admin for filling the Docker`);
    expect(await berth.ok(['events'])).toContain(`container.filled_disk user=admin container=${job.container_uuid}`);
    await release(berth, neighbour);
    expect(await berth.client.wait(neighbour.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  });

  test.each([
    ['a deleted file', 'Docker disk', 'exec 3>/tmp/junk; rm /tmp/junk; cat /dev/zero >&3', {}],
    ["the image's volume", 'Docker disk', 'cat /dev/zero >/data/junk', { container_image: 'berth-test/volume' }],
    [
      'a private folder of a mount',
      'scratch disk',
      'mkdir -m 700 /out/d; cat /dev/zero >/out/d/f',
      { mounts: OUT.mounts },
    ],
  ])('so is one that fills %s', (_, disk, text, fields) => expectStoppedFor(berth, disk, text, fields));

  test('a job is stopped past its --disk, wherever it wrote, and holes in a file do not count', async () => {
    await untilReady(berth);
    const write = (path) => `head -c 4000000 /dev/zero > ${path}`;
    const run = (text) => berth.cli(['run', '--disk', '10m', '--out', '/out', 'berth-test/volume', 'sh', '-c', text]);
    const all = ['/tmp/f', '/data/f', '/out/f'].map(write).join(';');
    for (const then of ['sleep 600', 'true'])
      expect((await run(`${all}; ${then}`)).stderr).toMatch(/it wrote 11.\d MiB to disk, past its limit of 10 MiB/);
    expect((await run(`${write('/tmp/f')}; truncate -s 1G /tmp/holes`)).exitCode).toBe(0);
  });

  if (!how.isRoot) return;

  test('a job that uses up the files of a disk is stopped', async () => {
    const job = await expectStoppedFor(berth, 'Docker disk', 'i=0; while : > /tmp/$i; do i=$((i+1)); done');
    expect(job.failure.message).toMatch(/it wrote \d+ files there/);
  });

  test('a full host folder holds only the jobs that ask to write to it', async () => {
    await expectStoppedFor(berth, 'host folder shared', 'cat /dev/zero >/shared/junk', SHARED);
    await expect.poll(async () => (await runnerOf(berth)).reason).toContain('the host folder shared is full');
    const held = await berth.client.submit(unique('true', SHARED));
    await expect
      .poll(() => berth.ok(['why', held.uuid]))
      .toContain('local is short of space in the host folder shared');
    expect((await berth.client.run(unique('true'))).outcome).toBe('succeeded');
    rmSync(berth.path('shared/junk'));
    expect(await berth.client.wait(held.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  });

  test('when something else fills the disk, no job is blamed, and all go on once there is room', async () => {
    await untilReady(berth);
    const disk = berth.path('docker');
    const start = async (request) => ready(berth, await berth.client.submit(request));
    const large = await start(gated('true', ROOMY));
    await berth.docker('exec', dockerName(large), 'sh', '-c', `head -c ${700 * MIB} /dev/zero > /tmp/f`);
    const late = await start(gated('for i in $(seq 50); do head -c 8000000 /dev/zero >> /tmp/f; sleep 0.1; done'));
    await fillDisk(disk, GIB / 2);
    await expect.poll(() => berth.ok(['runner', 'ls'])).toMatch(/set aside .* its Docker disk is full/);
    const held = await berth.client.submit(unique('true'));
    await expect.poll(() => berth.ok(['why', held.uuid])).toContain('its Docker disk is full');

    await release(berth, late);
    await expect.poll(async () => (await runnerOf(berth)).reason).toContain('1 job paused until there is room');
    await expect.poll(() => berth.log(late.uuid, 'stderr')).toContain("paused until there is room on the runner's");
    expect(await isPaused(berth, late)).toBe('true');
    await expect.poll(() => isPaused(berth, large)).toBe('false');
    expect(freeOn(disk)).toBeGreaterThan(0);

    rmSync(`${disk}/filler`);
    await release(berth, large);
    for (const { uuid } of [large, late, held])
      expect(await berth.client.wait(uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  });

  test('a workspace whose files are too large to copy is left as it is, until it is removed', async () => {
    await untilReady(berth);
    await berth.ok(['workspace', 'start', '-m', '4g', 'big', IMAGE]);
    await berth.ok(['exec', 'big', 'sh', '-c', 'cat /dev/zero >/tmp/junk 2>/dev/null </dev/null &']);
    await expect.poll(() => berth.read('home/berth.log')).toContain('the Docker disk has no room for a copy of the');
    expect(freeOn(berth.path('docker'))).toBeGreaterThan(0);
    await berth.ok(['workspace', 'rm', 'big']);
    await expect.poll(() => berth.docker('ps', '-aq')).toBe('');
    await untilReady(berth);
  });
});
