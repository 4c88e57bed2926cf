import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ownerOf, typeOf } from '../../src/model/gpus/unmanaged.js';
import { splitArguments } from '../../src/wrapper/arguments.js';

test.each([
  ['create', '-it --rm --gpus all image --gpus 2', ['gpus=all'], 'image --gpus 2'],
  ['create', '-e --gpus --gpus=1 image', ['e=--gpus', 'gpus=1'], 'image'],
  ['create', '-itl a=b -lc=d -l=e -d=false image', ['l=a=b', 'l=c=d', 'l=e'], 'image'],
  ['create', '-a stdout --init -- --gpus all', ['a=stdout'], '-- --gpus all'],
  ['start', '-ai one --detach-keys x two', ['detach-keys=x'], 'one two'],
  ['restart', 'one -t 5', ['t=5'], 'one'],
])('%s %s', (verb, line, valued, rest) => {
  const split = splitArguments(verb, line.split(' '));
  expect([
    split.flags.flatMap(({ name, value }) => (value === undefined ? [] : `${name}=${value}`)),
    split.rest.join(' '),
  ]).toEqual([valued, rest]);
});

test("no word is ever lost or moved, and the container's command is never read", () => {
  const words = fc.array(fc.oneof(fc.string(), fc.constantFrom('--', '-', '-it', '-e', '--gpus', '--rm', '--name=x')));
  const property = fc.property(words, (args) => {
    const { flags, rest } = splitArguments('create', args);
    expect([...flags.flatMap((flag) => flag.words), ...rest]).toEqual(args);
    expect(splitArguments('create', ['image', ...args]).flags).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test.each([
  [{ 'devcontainer.local_folder': '/home/ann/code', 'com.docker.compose.project': 'x' }, 'devcontainer', 'ann'],
  [{ 'com.docker.compose.project.working_dir': '/home/bo', 'aime.mlc.USER': 'cy' }, 'compose', 'cy'],
  [{ 'berth.user': 'di', 'aime.mlc.USER': 'cy' }, 'docker', 'di'],
  [{ 'berth.user': '../x' }, 'docker', undefined],
])('%j is a %s of %s', (labels, ...expected) => expect([typeOf(labels), ownerOf(labels)]).toEqual(expected));
