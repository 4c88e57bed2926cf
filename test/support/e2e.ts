import { randomUUID } from 'node:crypto';
import { execa } from 'execa';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { importBusybox, startPrivateDocker } from '../../scripts/lib/docker.js';
import { IMAGE, script, TestBerth } from './berth.js';

import { TestCluster } from './cluster.js';

export { IMAGE, peakMemory, script, TestBerth } from './berth.js';

if (!process.env.BERTH_TEMPORAL_BINARY)
  throw new Error('Run these tests with "npm test", which sets up Docker and Temporal.');

/** One Berth for all the tests of a file. */
export function useBerth(options?) {
  const berth = new TestBerth(options);
  // Followed from the start, since Docker remembers only its last few events.
  const events = execa('docker', ['events', '--format', '{{.Action}} {{.Actor.Attributes.name}}'], { reject: false });
  berth.dockerEvents = '';
  events.stdout.on('data', (lines) => {
    berth.dockerEvents += lines;
  });
  beforeAll(() => berth.up());
  afterAll(async () => {
    events.kill();
    await berth.dispose();
  });
  return berth;
}

/** A Berth for one test, not yet started. */
export function ownBerth(options?) {
  const berth = new TestBerth(options);
  onTestFinished(() => berth.dispose(), 120_000);
  return berth;
}

export function needRoot({ skip }, why) {
  if (process.getuid?.() !== 0) skip(`needs root, ${why}`);
}

/** A request that is like no other. */
export const unique = (text, fields = {}) => script(text, { environment: { ID: randomUUID() }, ...fields });

/** Shell text that blocks until `release`. It ends at once on TERM, unless a later trap says otherwise. */
export const GATE = 'until [ -e /tmp/go ]; do sleep 0.05; done';
export const gated = (then = 'true', fields = {}) =>
  unique(`trap "exit 143" TERM; echo ready; ${GATE}; ${then}`, fields);

export const dockerName = (job) => `berth-task-${job.container_uuid}`;

/** Waits until a gated job's own code runs. */
export async function ready(berth, request) {
  await berth.until(request.uuid, 'running');
  await vi.waitFor(async () => expect(await berth.log(request.uuid)).toContain('ready'), { timeout: 60_000 });
  return berth.client.show(request.uuid);
}

/** Opens the gate from outside, since the job may exit before an `exec` has. */
export async function release(berth, job) {
  await berth.docker('exec', '--detach', dockerName(job), 'touch', '/tmp/go');
}

/** How often Docker itself says that it started the job's container, once that is gone. Only with `useBerth`. */
export async function startsOf(berth, job) {
  const count = (action) => berth.dockerEvents.split(`${action} ${dockerName(job)}\n`).length - 1;
  await expect.poll(() => count('destroy')).toBeGreaterThan(0);
  return count('start');
}

export async function expectNothingLeft(berth, job) {
  await expect.poll(() => berth.scratchFolders()).not.toContain(job.container_uuid);
  await expect.poll(() => berth.docker('ps', '-aq', '--filter', `name=${dockerName(job)}`)).toBe('');
}

/** A command that can reach the package registries, which the tests' own network cannot. */
export function withInternet(command) {
  const outer = process.env.TEST_OUTER_NETWORK;
  const certificates = `NODE_EXTRA_CA_CERTS=${process.env.TEST_OUTER_CA_CERTS ?? ''}`;
  const [program, ...args] = outer ? ['nsenter', `--net=${outer}`, 'env', certificates, ...command] : command;
  return [program, args] as const;
}

export const OUT = { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };

/** The files of a collection or an output, by path. */
export async function filesOf(berth, id) {
  const folder = `fetched-${randomUUID()}`;
  await berth.client.get(id, berth.path(folder));
  return Object.fromEntries((await berth.client.ls(id)).map(({ path }) => [path, berth.read(`${folder}/${path}`)]));
}

/** Runs a job that has to succeed quietly, and returns its output. */
export async function outputOf(berth, request) {
  const job = await berth.client.run(request);
  expect([job.failure, await berth.log(job.uuid, 'stderr')]).toEqual([null, '']);
  return filesOf(berth, job.uuid);
}

/** A Docker daemon for one test, with the test image. It needs root. */
export async function privateDocker(options?) {
  const docker = await startPrivateDocker(options);
  onTestFinished(() => docker.stop(), 120_000);
  importBusybox(IMAGE, docker.env);
  return docker;
}

/** One cluster for all the tests of a file. Without root they are skipped. */
export function useCluster(setUp) {
  const cluster = new TestCluster();
  beforeEach((context) => needRoot(context, 'to make test hosts'));
  beforeAll(async () => void (process.getuid() === 0 && (await setUp(cluster))));
  afterAll(() => cluster.dispose());
  return cluster;
}

export const on = (runner, fields = {}) => ({ ...fields, scheduling_parameters: { runner } });

export async function statusOfRunner(control, name) {
  return (await control.client.admin.listRunners()).find((runner) => runner.name === name)?.status;
}
