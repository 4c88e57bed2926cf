import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { loadedTag } from '../../src/model/images/image.js';
import { expectNothingLeft, gated, needRoot, ownBerth, privateDocker, ready, release } from '../support/e2e.js';

test('gc takes deleted data, unused images and stray scratch space, and leaves a running job alone', async (context) => {
  needRoot(context, 'for a Docker daemon whose images no other test uses');
  const docker = await privateDocker();
  const berth = await ownBerth({ env: docker.env, settings: { image_keep_time: 0 } }).up();
  importBusybox('unused', docker.env, ['ENV UNUSED=1']);
  await berth.docker('save', '-o', berth.path('image.tar'), 'unused');
  await berth.docker('rmi', 'unused');
  const image = await berth.client.put(berth.path('image.tar'));
  const done = await berth.client.run({ container_image: image.uuid, command: ['true'] });
  await expectNothingLeft(berth, done);
  const running = await ready(berth, await berth.client.submit(gated()));

  expect(await berth.ok(['rm', 'image.tar'])).toBe(image.uuid);
  expect(await berth.ok(['ls', '--trash'])).toContain(image.uuid);
  expect((await berth.cli(['untrash', 'image.tar'])).stderr).toContain("not a collection's whole uuid");
  await berth.ok(['untrash', image.uuid]);
  await berth.ok(['rm', '--now', 'image.tar']);

  const stray = 'zzzzz-dz642-000000000000000';
  berth.write({ [`home/runner/jobs/${stray}/file`]: 'left behind' });
  const expected = {
    collections: 1,
    bytes: image.file_size_total,
    runners: [{ images: [done.container.container_image], scratch: [stray] }],
  };
  const isLoaded = async () => (await berth.docker('images', '-q', 'berth-loaded')) !== '';
  for (const dryRun of [true, false]) {
    expect(JSON.parse(await berth.ok(['gc', '--json', ...(dryRun ? ['--dry-run'] : [])]))).toMatchObject(expected);
    expect([existsSync(berth.path('home/runner/jobs', stray)), await isLoaded()]).toEqual([dryRun, dryRun]);
  }
  expect(await berth.temporal('schedule', 'describe', '--schedule-id', 'berth-garbage')).toContain('garbageWorkflow');
  await release(berth, running);
  expect(await berth.client.wait(running.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
});

test('an image that was removed from the runner after a job is loaded again for the next', async () => {
  const berth = await ownBerth().up();
  const name = `removed-${process.pid}`;
  importBusybox(name, process.env, [`ENV NAME=${name}`]);
  await berth.docker('save', '-o', berth.path('image.tar'), name);
  await berth.docker('rmi', name);
  const { uuid } = await berth.client.put(berth.path('image.tar'));
  for (const round of ['1', '2']) {
    const job = await berth.client.run({ container_image: uuid, command: ['true'], environment: { round } });
    expect(job).toMatchObject({ outcome: 'succeeded', attempts: [{ exit_code: 0 }] });
    await expectNothingLeft(berth, job);
    await berth.docker('rmi', loadedTag(job.container.container_image));
  }
});
