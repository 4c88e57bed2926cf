import { expect, test } from 'vitest';
import { checkIn } from '../../src/control/runners/presence.js';
import { findRunner } from '../../src/control/runners/records.js';
import { unmetRequirement } from '../../src/model/gpus/image-requirement.js';
import { runnerReportSchema } from '../../src/model/runners/assignment.js';
import { presentRunner, REPORT, testStore } from '../support/store.js';

/** A card as a runner of release 0.1 reports it. */
const card = (uuid, cuda) => ({
  ...{ uuid, card: uuid, label: '0', model: 'A10', memory: 1, profile: null },
  ...{ milligpus: 1000, cuda, capability: '8.6' },
});
const ONE_GPU = { runtime_constraints: { gpu: { device_count: 1 } } };
const tooNew = (cuda) => ({
  failure: {
    kind: 'start',
    message: `Docker cannot start it: requirement error: unsatisfied condition: cuda>=${cuda}, please update your driver`,
  },
});

async function withOldDriver() {
  const s = await testStore();
  const report = runnerReportSchema.parse({ ...REPORT, gpus: [card('GPU-old', '12.4')] });
  await s.db.write((tx) => checkIn(tx, 'r1', report, false));
  return s;
}

test("an image that is too new does not count against a released runner, which takes it for the machine's fault", async () => {
  const s = await withOldDriver();
  for (const word of ['a', 'b', 'c']) {
    const request = await s.submit({ ...ONE_GPU, command: [word] });
    await s.start(request);
    expect(await s.end(request, tooNew('12.8'))).toMatchObject({ state: 'Final', failure: { kind: 'image' } });
  }
  expect(await findRunner(s.db, 'r1')).toMatchObject({ strikes: [], set_aside: null });
});

async function movedToNewerDriver() {
  const s = await withOldDriver();
  const first = await s.submit(ONE_GPU);
  await s.start(first);
  await s.db.write((tx) => presentRunner(tx, 'r2', { gpus: [{ ...card('GPU-new', '13.0'), memory: 2 }] }));
  expect(await s.end(first, tooNew('12.8'))).toMatchObject({ state: 'Committed', container_count: 0 });
  const second = await s.satisfy(first);
  await s.start(second);
  expect(await s.container(second)).toMatchObject({ runner: 'r2', gpu_uuids: ['GPU-new'] });
  return { s, second };
}

test('such a job moves to a newer driver at no cost, and its result is reused', async () => {
  const { s, second } = await movedToNewerDriver();
  expect((await s.exit(second)).outcome).toBe('succeeded');
  expect((await s.submit(ONE_GPU)).container_uuid).toBe(second.container_uuid);
});

test('it keeps to the newer driver when it is tried again', async () => {
  const { s, second } = await movedToNewerDriver();
  await s.end(second, { failure: { kind: 'gpu', message: 'another container is using its GPU' } });
  const third = await s.satisfy(second);
  await s.start(third);
  expect((await s.container(third)).runner).toBe('r2');
});

test('it fails if the newer driver refuses it too', async () => {
  const { s, second } = await movedToNewerDriver();
  const failure = unmetRequirement(tooNew('12.8').failure.message);
  expect(await s.end(second, { failure })).toMatchObject({ state: 'Final', failure });
});
