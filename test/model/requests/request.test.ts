import { expect, test } from 'vitest';
import { checkMounts } from '../../../src/model/requests/mount-rules.js';
import { newRequestSchema } from '../../../src/model/requests/request.js';
import { validate } from '../../../src/model/validation.js';

function check(fields) {
  const request = validate(newRequestSchema, { container_image: 'busybox', ...fields });
  checkMounts(request.mounts ?? {}, request.output_path ?? null);
  return request;
}

const tmp = { kind: 'tmp' };
const nested = (depth) => Array.from({ length: depth }).reduce((inner) => ({ a: inner }), 1);

test.each([
  [{ container_image: undefined }, 'container_image: is required'],
  [{ container_image: '--privileged' }, 'container_image: expected an image name'],
  [{ container_image: 'a/../../containers/x' }, 'container_image: expected an image name'],
  [{ comand: ['true'] }, 'unknown field "comand"; did you mean "command"?'],
  [{ image: 'x', container_image: undefined }, 'unknown field "image"; did you mean "container_image"?'],
  [{ command: 'echo hi' }, 'command: expected a list of arguments'],
  [{ command: ['sleep', 5] }, 'command[1]: expected text, got a number; put it in quotes'],
  [{ command: ['a\0b'] }, 'command[0]: must not contain a NUL character'],
  [{ name: '\ud800' }, 'name: must be valid Unicode'],
  [{ environment: { DEBUG: true } }, 'environment.DEBUG: expected text, got true or false; put it in quotes'],
  [{ environment: { 'A=B': 'c' } }, 'environment["A=B"]: a name must not contain "="'],
  [{ priority: 1001 }, 'priority: must be at most 1000, got 1001'],
  [{ priority: -1 }, 'priority: must be at least 0, got -1'],
  [{ priority: 1.5 }, 'priority: expected a whole number, got a fraction'],
  [{ priority: 'high' }, 'priority: expected a number, got "high"'],
  [{ container_count_max: 0 }, 'container_count_max: must be at least 1, got 0'],
  [{ state: 'Running' }, 'state: expected "Uncommitted" or "Committed" or "Final", got "Running"'],
  [{ expires_at: 'tomorrow' }, 'expires_at: expected a time with its zone'],
  [{ runtime_constraints: { ram: 512 } }, 'runtime_constraints.ram: must be at least 6 MiB; a bare number is bytes'],
  [
    { runtime_constraints: { ram: 'lots' } },
    'runtime_constraints.ram: expected a size such as 512m or 4 GiB, got "lots"',
  ],
  [{ runtime_constraints: { vcpus: -1 } }, 'runtime_constraints.vcpus: must be at least 0, got -1'],
  [{ runtime_constraints: { vcpus: [4, 2] } }, 'runtime_constraints.vcpus: a range must start with its lower end'],
  [{ runtime_constraints: { cpus: 2 } }, 'runtime_constraints: unknown field "cpus"; did you mean "vcpus"?'],
  [{ runtime_constraints: { privileged: true } }, 'runtime_constraints: unknown field "privileged"'],
  [{ scheduling_parameters: { max_run_time: 'long' } }, 'scheduling_parameters.max_run_time: expected a duration'],
  [{ mounts: { data: tmp } }, 'mounts.data: must be an absolute path, stdin, stdout or stderr'],
  [{ mounts: { '/': tmp } }, 'mounts["/"]: cannot replace the root of the image'],
  [{ mounts: { '/a/../b': tmp } }, 'mounts["/a/../b"]: must not contain ".."'],
  [{ mounts: { '/proc/x': tmp } }, 'mounts["/proc/x"]: is kept by the kernel'],
  [{ mounts: { '/a': tmp, '/a/': tmp } }, 'mounts["/a/"]: /a is mounted twice'],
  [{ mounts: { '/a': { kind: 'bind' } } }, 'mounts["/a"].kind: expected a mount whose kind is one of collection, tmp'],
  [{ mounts: { '/a': { kind: 'text' } } }, 'mounts["/a"].content: is required'],
  [{ mounts: { '/a': { kind: 'json' } } }, 'mounts["/a"].content: is required'],
  [{ mounts: { '/a': { kind: 'collection', path: '../x' } } }, 'mounts["/a"].path: must not contain ".."'],
  [{ mounts: { stdout: tmp } }, 'mounts.stdout: must be of kind "file"'],
  [
    { mounts: { stdout: { kind: 'file', path: '/etc/passwd' } } },
    'mounts.stdout: path "/etc/passwd" must lie inside a writable mount',
  ],
  [{ mounts: { stdin: tmp } }, 'mounts.stdin: must be a file'],
  [{ mounts: { '/a': { kind: 'text', content: '' }, '/a/b': tmp } }, 'mounts["/a/b"]: lies inside a text mount'],
  [{ mounts: { '/out': tmp }, output_path: '/output' }, 'output_path: "/output" must be a mount or lie inside one'],
  [{ properties: nested(100) }, 'properties.a: is nested more than 64 deep'],
])('refuses %j', (fields, message) => {
  expect(() => check(fields)).toThrow(message);
});

test('spellings of one thing come out the same', () => {
  expect(
    check({
      priority: '0',
      not_before: '2030-01-31 03:00:00 +0100',
      runtime_constraints: { ram: ['1g', '2 GiB'], vcpus: '0.5' },
      scheduling_parameters: { max_run_time: '2h' },
      mounts: { '//out/./': tmp },
      output_path: '/out/sub/',
    }),
  ).toEqual({
    container_image: 'busybox',
    priority: 0,
    not_before: '2030-01-31T02:00:00.000000000Z',
    runtime_constraints: { ram: [2 ** 30, 2 ** 31], vcpus: 0.5 },
    scheduling_parameters: { max_run_time: 7200 },
    mounts: { '/out': tmp },
    output_path: '/out/sub',
  });
});
