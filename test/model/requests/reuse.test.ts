import { expect, test } from 'vitest';
import { chooseContainer, reuseKey } from '../../../src/model/requests/reuse.js';

const computation = {
  container_image: 'sha256:1',
  entrypoint: [],
  command: ['a', 'b'],
  cwd: '.',
  environment: { A: '1', B: '2' },
  mounts: { '/in': { kind: 'text', content: 'x' } },
  output_path: null,
  output_glob: [],
  secrets_digest: null,
};
const keyWith = (changes) => reuseKey({ ...computation, ...changes }, '/work');

test('the key is the same in every release', () => {
  expect(keyWith({})).toMatchInlineSnapshot(`"8cb0e8975c45855fbc14b216caab03e7fd4e541ffd88fef08b786ff9da92bef3"`);
});

test.each([
  { container_image: 'sha256:2' },
  { entrypoint: ['a'], command: ['b'] },
  { command: ['a b'] },
  { cwd: 'sub' },
  { environment: { A: '1' } },
  { mounts: { '/other': { kind: 'text', content: 'x' } } },
  { mounts: { '/in': { kind: 'text', content: 'y' } } },
  { output_path: '/in' },
  { output_glob: ['*'] },
  { secrets_digest: 'x' },
])('%j changes the key', (changes) => {
  expect(keyWith(changes)).not.toBe(keyWith({}));
});

test.each([{ environment: { B: '2', A: '1' } }, { cwd: '/work/' }])('%j does not', (changes) => {
  expect(keyWith(changes)).toBe(keyWith({}));
});

const candidate = (uuid, fields = {}) => ({
  uuid,
  state: 'Complete',
  created_at: uuid,
  pure: true,
  runtime_user_uuid: 'bob',
  runtime_constraints: { vcpus: 2, ram: 100, shm_size: 1, pids: 1, internet: false },
  scheduling_parameters: {},
  ...fields,
});
const choose = (candidates, fields = {}) =>
  chooseContainer({ owner_uuid: 'alice', runtime_constraints: {}, scheduling_parameters: {}, ...fields }, candidates)
    ?.uuid;

test('prefers Complete, then Running, Locked and Queued, and the older of equals', () => {
  let left = ['Cancelled', 'Queued', 'Locked', 'Running', 'Complete', 'Complete'].map((state, index) =>
    candidate(`${index}`, { state }),
  );
  const order = [];
  for (let chosen = choose(left); chosen; chosen = choose(left)) {
    order.push(chosen);
    left = left.filter(({ uuid }) => uuid !== chosen);
  }
  expect(order).toEqual(['4', '5', '3', '2', '1']);
});

test.each([
  [{}, true],
  [{ vcpus: 2 }, true],
  [{ vcpus: [1, 2], ram: [100, 200] }, true],
  [{ vcpus: 1 }, false],
  [{ ram: [101, 200] }, false],
  [{ internet: false }, true],
  [{ internet: true }, false],
])('the constraints %j match: %s', (runtime_constraints, matches) => {
  expect(choose([candidate('c')], { runtime_constraints }) === 'c').toBe(matches);
});

test('an impure result serves only its own user', () => {
  expect(choose([candidate('c', { pure: false })])).toBeUndefined();
  expect(choose([candidate('c', { pure: false })], { owner_uuid: 'bob' })).toBe('c');
});

test('time limits have to agree only while the container is unfinished', () => {
  const limited = { scheduling_parameters: { max_run_time: 5 } };
  expect(choose([candidate('c', { state: 'Running' })], limited)).toBeUndefined();
  expect(choose([candidate('c', { state: 'Running', ...limited })], limited)).toBe('c');
  expect(choose([candidate('c')], limited)).toBe('c');
});
