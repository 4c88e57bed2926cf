import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import {
  dockerName,
  filesOf,
  GATE,
  needRoot,
  OUT,
  ownBerth,
  privateDocker,
  ready,
  release,
  unique,
  useBerth,
} from '../support/e2e.js';
import { temporaryFolder } from '../support/store.js';

const settings = { retry_backoff: '200ms' };

/** A job that takes TERM as a reason to write half a result, and to exit 0. */
async function start(berth, fields = {}) {
  const text = `trap "echo partial >/out/r; exit 0" TERM; echo ready; ${GATE}; echo whole >/out/r; echo done`;
  return ready(berth, await berth.client.submit(unique(text, { ...OUT, ...fields })));
}

const shimOf = (berth, job) => JSON.parse(berth.read(`home/runner/jobs/${job.container_uuid}/keeper.json`));

async function expectRetried(berth, job, message) {
  await expect.poll(async () => (await berth.client.show(job.uuid)).attempts.length).toBe(2);
  await release(berth, await ready(berth, job));
  const { outcome, attempts } = await berth.client.wait(job.uuid);
  expect([outcome, await filesOf(berth, job.uuid)]).toEqual(['succeeded', { r: 'whole\n' }]);
  expect(attempts[0]).toMatchObject({
    state: 'Cancelled',
    failure: { kind: 'docker', message: expect.stringMatching(message) },
  });
  return attempts[0];
}

async function expectUndisturbed(berth, job) {
  expect(await berth.client.wait(job.uuid)).toMatchObject({ outcome: 'succeeded', attempts: [{ exit_code: 0 }] });
  expect(await filesOf(berth, job.uuid)).toEqual({ r: 'whole\n' });
}

describe('on a shared daemon', () => {
  const berth = useBerth({ settings });

  test('a job that is stopped, killed or restarted by hand is retried, and keeps what it wrote', async () => {
    for (const [command, message] of [
      ['stop', /signal 15/],
      ['kill', /signal 9/],
      ['restart', /restarted it|signal 15/],
    ]) {
      const job = await start(berth);
      await berth.docker(command, dockerName(job));
      const { output_uuid } = await expectRetried(berth, job, message);
      if (command === 'stop') expect(await filesOf(berth, output_uuid)).toEqual({ r: 'partial\n' });
    }
  });

  test('one log shim serves all jobs, and outlasts those that end or cannot start', async () => {
    const first = await start(berth);
    const { pid } = shimOf(berth, first);
    await berth.client.run(unique('echo brief'));
    await berth.client.run({ ...unique(''), command: ['no-such-program'] });
    const second = await start(berth);
    expect(shimOf(berth, second).pid).toBe(pid);
    for (const job of [first, second]) await release(berth, job);
    for (const job of [first, second]) await expectUndisturbed(berth, job);
    expect([await berth.log(first.uuid), await berth.log(first.uuid, 'stderr')]).toEqual(['ready\ndone\n', '']);
  });

  test('while Berth is down, a stop by hand is noticed, and signals to the log shim reach no job', async () => {
    const [stopped, signalled] = [await start(berth), await start(berth)];
    await berth.ok(['down']);
    await berth.docker('stop', dockerName(stopped));
    for (const signal of ['SIGTERM', 'SIGHUP', 'SIGINT']) process.kill(shimOf(berth, signalled).pid, signal);
    await release(berth, signalled);
    await berth.docker('wait', dockerName(signalled));
    await berth.up();
    await expectUndisturbed(berth, signalled);
    expect([await berth.log(signalled.uuid), await berth.log(signalled.uuid, 'stderr')]).toEqual(['ready\ndone\n', '']);
    await expectRetried(berth, stopped, /signal 15/);
  });

  test('a job whose stdout is a file of its output is retried if its log shim is killed', async () => {
    const mounts = { ...OUT.mounts, stdout: { kind: 'file', path: '/out/text' } };
    const request = unique(`echo ready >&2; ${GATE}`, { ...OUT, mounts, container_count_max: 1 });
    const { uuid } = await berth.client.submit(request);
    await expect.poll(() => berth.log(uuid, 'stderr')).toContain('ready');
    process.kill(shimOf(berth, await berth.client.show(uuid)).pid, 'SIGKILL');
    expect((await berth.client.wait(uuid)).failure).toMatchObject({
      kind: 'docker',
      message: expect.stringContaining('was interrupted'),
    });
  });

  test('berth forget makes the same job run again, and berth why says so', async () => {
    const request = unique('true');
    const first = await berth.client.run({ ...request, name: 'doubtful' });
    const twin = await berth.client.run({ ...request, use_existing: false });
    expect(await berth.cli(['forget', 'doubtful'])).toMatchObject({
      exitCode: 0,
      stdout: first.container_uuid,
      stderr: `berth: ${twin.container_uuid} is the same job as ${first.uuid}, and can still be reused`,
    });
    await berth.ok(['forget', twin.container_uuid]);
    const again = await berth.client.run(request);
    expect(again.attempts).toMatchObject([{ reused: false }]);
    expect(await berth.ok(['why', again.uuid])).toContain('withdrawn from reuse');
  });
});

/** Stands where `dockerd` would, and does what systemd does for `docker.socket`: it listens across restarts. */
const SOCKET_ACTIVATION = `#!/usr/bin/perl
use IO::Socket::UNIX; use POSIX;
$^F = 100;
$ENV{PATH} =~ s/^[^:]*://;
my $socket = IO::Socket::UNIX->new(Local => $ARGV[1] =~ s/daemon.json$/docker.sock/r, Listen => 128) or die $!;
while (1) {
  if (my $pid = fork) { waitpid $pid, 0; next }
  POSIX::dup2(fileno $socket, 3);
  @ENV{'LISTEN_FDS', 'LISTEN_PID'} = (1, $$);
  exec 'dockerd', @ARGV;
}
`;

async function socketActivated(context, daemonSettings = {}) {
  needRoot(context, 'to start a Docker daemon that it can restart');
  const path = temporaryFolder();
  writeFileSync(join(path, 'dockerd'), SOCKET_ACTIVATION);
  chmodSync(join(path, 'dockerd'), 0o755);
  const docker = await privateDocker({ path, newest: true, settings: { hosts: ['fd://'], ...daemonSettings } });
  const berth = await ownBerth({ env: docker.env, settings }).up();
  async function restartDocker(job) {
    const { mark } = shimOf(berth, job);
    const script = 'pid=$(cat /run/docker.pid); kill $pid; while kill -0 $pid; do sleep 0.1; done';
    await execa('nsenter', ['--target', docker.init, '--mount', '--pid', 'sh', '-c', script]);
    await expect.poll(() => existsSync(mark)).toBe(false);
    await berth.docker('version');
  }
  return { berth, restartDocker };
}

describe('when dockerd restarts behind a socket that stays open', () => {
  test('the job is retried, also if Berth was down', async (context) => {
    const { berth, restartDocker } = await socketActivated(context);
    const watched = await start(berth);
    await restartDocker(watched);
    await expectRetried(berth, watched, /Docker/);

    const unwatched = await start(berth);
    await berth.ok(['down']);
    await restartDocker(unwatched);
    await berth.up();
    await expectRetried(berth, unwatched, /Docker/);
  });

  test('with live restore the job goes on', async (context) => {
    const { berth, restartDocker } = await socketActivated(context, { 'live-restore': true });
    const job = await start(berth);
    await restartDocker(job);
    await expect.poll(() => berth.log(job.uuid, 'stderr')).toContain('the log was interrupted');
    await release(berth, job);
    await expectUndisturbed(berth, job);
  });
});
