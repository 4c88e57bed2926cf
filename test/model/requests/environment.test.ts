import { expect, test } from 'vitest';
import { grant } from '../../../src/model/requests/constraints.js';
import { defaultVariables } from '../../../src/model/requests/environment.js';
import { GIB, MIB } from '../../../src/model/units.js';

const variables = (facts, given = []) =>
  defaultVariables({ cores: 1, origin: null, resumed: false, checkpointPath: null, ...facts }, new Set(given));

test.each([
  [0, undefined, undefined],
  [0.25, '1', '1'],
  [2.5, '2', '2'],
  [96, '96', '64'],
])('%s cores give %s threads', (cores, threads, numexpr) => {
  const { OMP_NUM_THREADS, MKL_NUM_THREADS, NUMEXPR_NUM_THREADS } = variables({ cores });
  expect([OMP_NUM_THREADS, MKL_NUM_THREADS, NUMEXPR_NUM_THREADS]).toEqual([threads, threads, numexpr]);
});

test("a job's own OMP_NUM_THREADS is not overridden through another library's variable", () => {
  const facts = { cores: 8, origin: { request_uuid: 'r', attempt: 2 }, resumed: true, checkpointPath: '/ckpt' };
  expect(variables(facts, ['OMP_NUM_THREADS', 'PYTHONUNBUFFERED'])).toEqual({
    BERTH_JOB_ID: 'r',
    BERTH_ATTEMPT: '2',
    BERTH_RESUMED: '1',
    BERTH_CHECKPOINT_DIR: '/ckpt',
  });
});

test.each([
  ['a job with no GPU', { ram: 16 * GIB }, 64 * MIB],
  ['a GPU job', { gpu: { count: 1 }, ram: 16 * GIB }, 16 * GIB],
  ['a GPU job with little memory', { gpu: { count: 1 }, ram: 256 * MIB }, GIB],
  ['a GPU job that names a size', { gpu: { count: 1 }, ram: 16 * GIB, shm_size: 128 * MIB }, 128 * MIB],
])('the /dev/shm of %s', (_, asked, size) => {
  const defaults = { vcpus: 1, ram: GIB, pids: 4096, shm_size: 64 * MIB, host_folders: false };
  expect(grant(asked, defaults).shm_size).toBe(size);
});
