import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { IMAGE, needRoot, ownBerth, privateDocker, statusOfRunner, unique, useBerth } from '../support/e2e.js';
import { temporaryFolder } from '../support/store.js';

const berth = useBerth({ settings: { retry_backoff: 0.1 } });

test('jobs that Docker cannot start fail with their cause, and the runner stays ready', async () => {
  berth.write({ 'dev/file': 'x' });
  const { exitCode } = await berth.cli(['sweep', '--values', 'N=1..3', '--in', './dev:/dev', IMAGE, 'true']);
  expect(exitCode).not.toBe(0);
  const { body } = await berth.api('GET', '/arvados/v1/container_requests');
  expect(body.items).toMatchObject(
    Array(3).fill({ container_count: 1, failure: { kind: 'mount', message: expect.stringContaining('mount /dev:') } }),
  );

  // Docker's error quotes the command, so a user can make it read like a fault of the machine.
  for (const name of ['a', 'b', 'c']) {
    const job = await berth.client.run({
      container_image: IMAGE,
      command: [`no space left ${name}`],
      runtime_constraints: { internet: name === 'a' },
      container_count_max: 1,
    });
    expect(job.failure).toEqual({ kind: 'start', message: expect.stringContaining('does start other containers') });
  }
  expect(await statusOfRunner(berth, 'local')).toBe('ready');
  expect((await berth.client.run(unique('true'))).outcome).toBe('succeeded');
  expect(await berth.docker('ps', '-aq', '--filter', 'name=berth-probe')).toBe('');
});

test('files of a job that cannot be removed do not stop a restarted runner, and go once they can', async (context) => {
  needRoot(context, 'to make a file that root cannot remove');
  const orphan = join(berth.home, 'runner', 'jobs', 'zzzzz-dz642-000000000000000');
  berth.write({ 'home/runner/jobs/zzzzz-dz642-000000000000000/file': '' });
  await execa('chattr', ['+i', join(orphan, 'file')]);
  const unlock = () => execa('chattr', ['-i', join(orphan, 'file')], { reject: false });
  onTestFinished(unlock);
  await berth.ok(['down']);
  await berth.up();
  expect((await berth.client.run(unique('true'))).outcome).toBe('succeeded');
  await unlock();
  await expect.poll(() => berth.scratchFolders(), { timeout: 120_000 }).toEqual([]);
});

test('a machine that can start no container is set aside, and the job runs once it is mended', async (context) => {
  needRoot(context, 'to start a Docker daemon');
  const folder = temporaryFolder();
  const [runtime, broken] = [join(folder, 'runtime'), join(folder, 'broken')];
  writeFileSync(runtime, `#!/bin/sh\n[ -e ${broken} ] && exit 1\nexec runc "$@"\n`);
  chmodSync(runtime, 0o755);
  const docker = await privateDocker({ settings: { runtimes: { own: { path: runtime } }, 'default-runtime': 'own' } });
  const own = await ownBerth({ env: docker.env }).up();

  writeFileSync(broken, '');
  const { uuid } = await own.client.submit(unique('true', { container_count_max: 1 }));
  await expect.poll(() => statusOfRunner(own, 'local')).toBe('set aside');
  expect(await own.ok(['runner', 'ls'])).toContain('it cannot start a test container');
  rmSync(broken);
  await own.ok(['runner', 'drain', 'local', '--undo']);
  expect(await own.client.wait(uuid)).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ counted: false, failure: { kind: 'set_aside' } }, { counted: true }],
  });
});
