import { expect, test } from 'vitest';
import { GIB } from '../../src/model/units.js';
import { presentRunner, testStore } from '../support/store.js';

const limited = (disk) => ({ runtime_constraints: { disk } });

async function storeWithRunner() {
  const s = await testStore();
  await s.db.write((tx) => presentRunner(tx, 'r2', { features: ['disk_limit'], scratch_total: 50 * GIB }));
  return s;
}

test('a disk limit needs a runner that enforces it, and one that fits nowhere is refused', async () => {
  const s = await storeWithRunner();
  const request = await s.submit(limited('50g'));
  await s.place(request);
  expect(await s.container(request)).toMatchObject({ runner: 'r2', runtime_constraints: { disk: 50 * GIB } });
  await expect(s.submit(limited('51g'))).rejects.toThrow('it asks for 51 GiB of scratch space');
  await expect(async () => s.submit(limited('20'))).rejects.toThrow(/runtime_constraints.disk: must be at least 1 MiB/);
});

test('an unfinished container is shared only under the same limit, and a result under any', async () => {
  const s = await storeWithRunner();
  const first = await s.submit(limited('1g'));
  const shares = async (fields) => (await s.submit(fields)).container_uuid === first.container_uuid;
  expect([await shares(limited('1g')), await shares(limited('2g')), await shares({})]).toEqual([true, false, false]);
  await s.start(first);
  await s.exit(first);
  expect([await shares(limited('3g')), await shares({})]).toEqual([true, true]);
});
