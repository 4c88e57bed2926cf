import { expect, test } from 'vitest';
import { checkIn } from '../../src/control/runners/presence.js';
import { findRunner } from '../../src/control/runners/records.js';
import { runnerReportSchema } from '../../src/model/runners/assignment.js';
import { REPORT, testStore } from '../support/store.js';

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
