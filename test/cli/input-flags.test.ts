import { Command } from 'commander';
import { expect, test } from 'vitest';
import { sourceAndPath } from '../../src/cli/mount-spec.js';
import { withJobFlags } from '../../src/cli/program/job-flags.js';

function parse(line) {
  const berth = new Command()
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ writeErr() {} });
  const run = withJobFlags(berth.command('run')).action(() => {});
  berth.parse(['run', ...line.split(' ')], { from: 'user' });
  return [run.opts().project, run.args.join(' ')];
}

test.each([
  ['--project box cmd', '.', 'box cmd'],
  ['--project box', '.', 'box'],
  ['--project ghcr.io/lab/box:1 cmd', '.', 'ghcr.io/lab/box:1 cmd'],
  ['--project -d box cmd', '.', 'box cmd'],
  ['--project ./dir box cmd', './dir', 'box cmd'],
  ['--project dir/ box cmd', 'dir/', 'box cmd'],
  ['--project ./dir --network none box cmd', './dir', 'box cmd'],
  ['--project --workdir=/w/ box', '.', 'box'],
  ['--project box uv --project ./src --project=. run', '.', 'box uv --project ./src --project=. run'],
  ['--project=dir box cmd', 'dir', 'box cmd'],
  ['box uv --project src run', undefined, 'box uv --project src run'],
])('run %s', (line, project, words) => {
  expect(parse(line)).toEqual([project, words]);
});

test('a word after --project that could be the folder or the image is refused', () => {
  expect(() => parse('--project src box')).toThrow('Write "--project ./src" for that folder, or "--project . src"');
});

test.each([
  ['.:/work:rw', true],
  ['.:/work:rw,z', true],
  ['.:/work:ro', false],
  ['.:/work', false],
])('--in %s', (spec, writable) => {
  expect(sourceAndPath('--in', spec)).toEqual({ local: '.', path: '/work', writable });
});
