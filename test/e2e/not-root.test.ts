import { statSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { expectNothingLeft, filesOf, IMAGE, needRoot, ready, script, TestBerth } from '../support/e2e.js';
import { dropPrivileges } from '../support/unprivileged.js';

const berth = new TestBerth();
beforeAll(startUnprivileged);
afterAll(() => berth.dispose());

async function startUnprivileged() {
  berth.write({ 'disk/closed/inner/file': 'shared' });
  berth.env.BERTH_HOST_ROOTS = berth.path('disk');
  if (process.getuid() === 0) await dropPrivileges(berth);
  return berth.up();
}

test("when Berth is not root, any user's files are captured and cleaned up", async () => {
  expect(statSync(`/proc/${berth.pid('runner')}`).uid).not.toBe(0);
  importBusybox('berth-test/user', {}, ['USER 1234']);
  berth.write({ 'in/f': 'input' });
  const mounts = {
    '/in': { kind: 'collection', uuid: (await berth.client.put(berth.path('in'))).uuid },
    '/out': { kind: 'tmp' },
    '/scratch': { kind: 'tmp' },
  };
  const lockUp = 'for at in /out /scratch; do mkdir $at/d; cp /in/f $at/d/f; chmod 000 $at/d/f $at/d; done';

  for (const container_image of [IMAGE, 'berth-test/user']) {
    const job = await berth.client.run(script(lockUp, { container_image, mounts, output_path: '/out' }));
    expect([job.failure, await berth.log(job.uuid, 'stderr')]).toEqual([null, '']);
    await berth.client.get(job.uuid, berth.path('out'));
    expect(berth.read('out/d/f')).toBe('input');
    await expectNothingLeft(berth, job);
  }

  const uncaptured = await berth.client.run(script(`${lockUp}; chmod 000 /scratch`, { mounts }));
  await expectNothingLeft(berth, uncaptured);
});

test("when Berth is not root, a job reaches its account's folder, which the runner cannot", async (context) => {
  needRoot(context, 'to give a folder to another account');
  await execa('sh', ['-c', 'chown -R daemon closed; chmod 700 closed'], { cwd: berth.path('disk') });
  const { client } = await berth.addUser('linked');
  await berth.client.admin.setAccount('linked', 'daemon');
  const mounts = { '/m': { kind: 'host', path: berth.path('disk/closed/inner') } };
  const job = await client.run(script('id -un; cat /m/file; mkdir -m 0 ~/locked', { mounts }));
  expect([job.failure, await berth.log(job.uuid)]).toEqual([null, 'daemon\nshared']);
  await expectNothingLeft(berth, job);
});

test('when Berth is not root, a port on loopback in a container with no network is forwarded', async () => {
  const job = await ready(berth, await berth.client.submit(script('nc -ll -p 7 -e cat & echo ready; sleep 600')));
  await expect.poll(async () => text((await berth.client.connect(job.uuid, 7)).end('echoed'))).toBe('echoed');
  await berth.client.kill(job.uuid);
  await expectNothingLeft(berth, job);
});

test('when Berth is not root, a signal and a stop reach the program below a shell', async () => {
  const program =
    'trap "echo warned" USR1; trap "sleep 1; echo saved; exit" TERM; echo ready; while :; do sleep 0.1; done';
  const request = script(`sh -c '${program}'; echo done`, { scheduling_parameters: { stop_timeout: 100 } });
  const job = await ready(berth, await berth.client.submit(request));
  await berth.client.pause(job.uuid);
  await berth.until(job.uuid, 'paused');
  await berth.ok(['kill', '--signal', 'USR1', job.uuid]);
  await expect.poll(() => berth.read(`home/runner/jobs/${job.container_uuid}/signal-0`)).toBe('');
  await berth.client.resume(job.uuid);
  await expect.poll(() => berth.log(job.uuid)).toBe('ready\nwarned\n');
  await berth.client.cancel(job.uuid);
  await expectNothingLeft(berth, job);
  expect(await berth.log(job.uuid)).toBe('ready\nwarned\nsaved\n');
});

test("when Berth is not root, a job's private files are saved and restored, and half-written ones are noticed", async () => {
  importBusybox('berth-test/user', {}, ['USER 1234']);
  const text = `trap "exit 0" TERM; cd /ckpt; umask 077
    if [ -e d ]; then echo 2 >> d/model && cat d/model; exit; fi
    mkdir d; echo 1 > d/model; { echo half; exec sleep 600; } > next & echo ready; wait`;
  const job = await ready(
    berth,
    await berth.client.submit(
      script(text, {
        container_image: 'berth-test/user',
        checkpoint_path: '/ckpt',
        scheduling_parameters: { checkpoint_every: 2 },
      }),
    ),
  );
  const warnings = async () =>
    (await berth.client.show(job.uuid)).container.warnings.map(({ message }) => message).join();
  await expect.poll(warnings, { timeout: 60_000 }).toContain('"next" was half-written');
  await berth.client.kill(job.uuid);
  await expectNothingLeft(berth, job);
  expect(await filesOf(berth, (await berth.client.show(job.uuid)).checkpoint.collection_uuid)).toEqual({
    'd/model': '1\n',
  });

  const resumed = await berth.client.wait((await berth.client.rerun(job.uuid, { resume: true })).uuid);
  expect([resumed.status, await berth.log(resumed.uuid)]).toEqual(['succeeded', '1\n2\n']);
  await expectNothingLeft(berth, resumed);
});
