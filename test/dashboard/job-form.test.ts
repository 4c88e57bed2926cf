import { expect, test } from 'vitest';
import { argumentsOf, commandText } from '../../src/dashboard/command-text.js';
import { EMPTY_FORM, fieldOf, formOf, requestOf } from '../../src/dashboard/job-form.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';

const HASH = `${'a'.repeat(32)}+10`;
const UUID = 'zzzzz-4zz18-000000000000000';
const findCollection = async (id) =>
  id === 'images' ? UUID : Promise.reject(new Error(`there is no collection ${id}`));
/** The request as the API reads it. */
const sent = async (form) =>
  validate(newRequestSchema, JSON.parse(JSON.stringify(await requestOf(form, findCollection))));

test.each([
  ['python  train.py --lr=0.1 ', ['python', 'train.py', '--lr=0.1']],
  [`echo 'a  b' "c \\"d\\" \\n" e\\ f ''`, ['echo', 'a  b', 'c "d" \\n', 'e f', '']],
  [`python -c 'print("$HOME" > "a")'`, ['python', '-c', 'print("$HOME" > "a")']],
])('the command %s is split into words', (text, words) => {
  expect(argumentsOf(text)).toEqual(words);
});

test.each(['echo a > /out/f', 'a && b', 'echo "$HOME"', 'ls *.txt', 'A=1 env', 'one\ntwo', "echo 'open", 'a \\\n b'])(
  'the command %j gets a shell',
  (text) => {
    expect(argumentsOf(text)).toEqual(['sh', '-c', text]);
    expect(commandText(argumentsOf(text))).toBe(text);
  },
);

test.each([[['sh', '-c', 'true']], [['A=1', "it's", '']], [['bash', '-c', 'a |\n b']], [['sh', '-c', 'a; b', 'name']]])(
  'the arguments %j come back from their text',
  (command) => {
    expect(argumentsOf(commandText(command))).toEqual(command);
  },
);

const always = { state: 'Committed', container_image: 'x', use_existing: true, environment: {}, mounts: {} };
const plain = { gpu: { device_count: 0 }, internet: false };

test.each([
  { name: 'a', command: ['ls'], entrypoint: [], cwd: '/w', priority: 7, use_existing: false, properties: { a: {} } },
  { command: [], environment: { A: ' b=c ', EMPTY: '', LINES: '1\n2', ' SPACE': 'x' } },
  { runtime_constraints: { ...plain, vcpus: [1, 4], ram: [2 ** 30, 2 ** 31], pids: 9 } },
  { runtime_constraints: { ...plain, vcpus: 0, ram: 2 ** 30 + 1 }, scheduling_parameters: { max_run_time: 0.5 } },
  { runtime_constraints: { internet: true, API: true, gpu: { device_count: 2, model: 'H100', vram: 5 } } },
  { runtime_constraints: { internet: false, gpu: { profile: '1g.10gb' } } },
  { scheduling_parameters: { max_run_time: 5400, runner: 'r1', warning_signal: { name: 'SIGUSR1', before: 5 } } },
  { output_path: '/out', output_glob: ['*.pt'], mounts: { '/out': { kind: 'tmp' }, '/tmp': { kind: 'tmp' } } },
  { output_path: '/out', mounts: { '/out': { kind: 'tmp', capacity: 5 } }, checkpoint_path: '/saved' },
  {
    output_path: '/project/out',
    mounts: {
      '/project': { kind: 'collection', portable_data_hash: HASH, attributes_hash: null, writable: true },
      '/in': { kind: 'output', request: 'prepare', path: '/a b', exact_modes: true },
      '/empty': { kind: 'collection' },
      '/c.json': { kind: 'json', content: {} },
    },
  },
])('an untouched form gives back %j', async (fields) => {
  const request = validate(newRequestSchema, {
    ...always,
    runtime_constraints: plain,
    scheduling_parameters: {},
    ...fields,
  });
  const { state: _, ...template } = request;
  expect(await sent(formOf(template))).toEqual(request);
});

test('a changed source keeps how it is mounted, and a changed output takes its mount along', async () => {
  const project = { kind: 'collection', portable_data_hash: HASH, attributes_hash: null, writable: true };
  const form = formOf({
    container_image: 'x',
    output_path: '/out',
    mounts: { '/out': { kind: 'tmp' }, '/p': project },
  });
  const { mounts } = await sent({ ...form, output: '/results', inputs: [{ ...form.inputs[0], source: 'images' }] });
  expect(mounts).toEqual({ '/p': { kind: 'collection', uuid: UUID, writable: true }, '/results': { kind: 'tmp' } });
});

const input = { kind: 'collection', source: 'images', part: '', target: '/in' };

test.each([
  ['environment', 'A=1\n\nB', 'line 3 is not of the form NAME=value'],
  ['other', '{', 'this is not JSON'],
  ['other', '[]', 'expected an object'],
  ['inputs', [input, input], '/in is mounted twice'],
  ['inputs', [{ ...input, target: '' }], 'needs a source and a path'],
  ['inputs', [{ ...input, source: 'gone' }], 'there is no collection gone'],
  ['inputs', [{ ...input, target: 'in' }], 'must be an absolute path'],
  ['memory', 'lots', 'expected a size'],
  ['gpus', 'two', 'expected a number'],
  ['timeLimit', 'soon', 'expected a duration'],
  ['output', 'out', 'must be an absolute path'],
])('a fault in %s is put down to that field', async (field, value, message) => {
  const error = await sent({ ...EMPTY_FORM, image: 'x', [field]: value }).catch((error) => error);
  expect([fieldOf(error.message), error.message]).toEqual([field, expect.stringContaining(message)]);
});
