import { expect, test } from 'vitest';
import { waitStep } from '../../src/control/requests/progress.js';
import { loadRequest, updateRequest } from '../../src/control/requests/rows.js';
import { showTransfer } from '../../src/control/runners/transfers.js';
import { testStore } from '../support/store.js';

test('the progress of a transfer is shown by waiting kind, whatever the sentence says', async () => {
  const s = await testStore();
  async function waiting(waiting_kind, waiting_reason) {
    const row = await s.admit();
    return s.db.write((tx) => updateRequest(tx, row, { waiting_kind, waiting_reason }));
  }
  const reworded = await waiting('image', 'pulling');
  const lookalike = await waiting('docker', 'fetching the image failed');
  await s.db.write((tx) => showTransfer(tx, 'r1', 'image', '40%'));
  expect((await loadRequest(s.db, reworded.uuid)).waiting_reason).toBe('fetching the image on r1: 40%');
  expect((await loadRequest(s.db, lookalike.uuid)).waiting_reason).toBe('fetching the image failed');
});

test('the start-time timer is set by waiting kind, whatever the sentence says', async () => {
  const s = await testStore();
  const row = await s.reconcile(await s.admit({ not_before: '2099-01-01T00:00:00Z' }));
  expect(waitStep(s.db, { ...row, waiting_reason: 'not yet' })).toMatchObject({
    timer: 'Start time',
    until: row.not_before,
  });
  expect(waitStep(s.db, { ...row, waiting_kind: 'dependency' }).until).toBeNull();
});
