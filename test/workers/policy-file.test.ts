import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { csvLine } from '../../src/model/csv.js';
import { effectiveLimits, sliceOf } from '../../src/model/sharing/limits.js';
import { readPolicy } from '../../src/workers/control/read-policy.js';
import { temporaryFolder } from '../support/store.js';

const example = readPolicy('examples/policy.yaml');
const NOW = '2030-01-01T00:00:00.000000000Z';

test.each([
  ['student', [1, 1, 1, 1]],
  ['researcher', [2, 2, 1, 1]],
  ['faculty', [2, 2, 2, 1]],
  ['admin', [null, null, null, null]],
])('the example gives a %s %j GPUs by container type', (group, expected) => {
  const { limits } = effectiveLimits(example, 'u', [group], NOW);
  expect(['devcontainer', 'compose', 'docker', 'unknown'].map((type) => limits[`container_types.${type}`])).toEqual(
    expected,
  );
});

test('lays defaults, group, user and exemption over each other, until the exemption ends', () => {
  const at = (now) => effectiveLimits(example, 'nightly-build', ['student', 'faculty'], now);
  expect(at(NOW)).toMatchObject({
    limits: { max_cores: 32, max_gpus: 8, max_containers: 16 },
    sources: {
      max_cores: 'defaults',
      max_gpus: 'group faculty',
      max_containers: 'exemption until 2030-01-31T00:00:00Z',
    },
  });
  expect(at('2030-01-31T00:00:00.000000000Z')).toMatchObject({ limits: { max_containers: 4 }, changesAt: null });
  expect(sliceOf(at(NOW))).toBe('berth-faculty-nightly\\x2dbuild.slice');
});

test.each([
  ['', ':1: is empty'],
  ['defaults:\n  max_cores: 1\n  max_gpu: 1', ':3: defaults: unknown field "max_gpu"; did you mean "max_gpus"?'],
  [
    'users:\n  ann:\n    max_gpus:\n',
    ':3: users.ann.max_gpus: expected a number, got null; for no limit, write unlimited',
  ],
  ['defaults:\n  max_gpus: -1', ':2: defaults.max_gpus: must be at least 0'],
  ['defaults:\n\n  idle_timeout: 30', ':3: defaults.idle_timeout: needs a unit'],
  ['defaults:\n  max_memory: 64', ':2: defaults.max_memory: needs a unit'],
  ['exemptions:\n  - user: a\n    until: 2030-01-01 12:00', ':3: exemptions[0].until: expected a time with its zone'],
  ['defaults: {}\ndefaults: {}', ':2: Map keys must be unique'],
])('refuses %j with its line', (text, message) => {
  const path = `${temporaryFolder()}/policy.yaml`;
  writeFileSync(path, text);
  expect(() => readPolicy(path)).toThrow(path + message);
});

test('a cell of the usage report stays text in a spreadsheet', () => {
  expect(csvLine(['=1+1', ' @x', 'a,"b"', '1.5'])).toBe(`'=1+1,' @x,"a,""b""",1.5`);
});
