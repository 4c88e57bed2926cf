import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { requestsIn, withPlace } from '../../src/cli/request-files.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';
import { temporaryFolder } from '../support/store.js';

/** The error for these files. Without `refusal`, it is that of the API's schema. */
function errorFor(texts, refusal?) {
  const folder = temporaryFolder();
  const found = texts.flatMap((text, index) => {
    writeFileSync(join(folder, `f${index}`), text);
    return requestsIn(join(folder, `f${index}`));
  });
  try {
    validate(z.object({ requests: z.array(newRequestSchema) }), { requests: found.map(({ request }) => request) });
  } catch (error) {
    refusal ??= error.message;
  }
  return withPlace(refusal, found).replace(`${folder}/`, '');
}

const GOOD = 'container_image: a\n';

test.each([
  ['a field', [`${GOOD}name: x\npriority: high\n`], 'f0:3: priority: '],
  ['an item of a field', [`${GOOD}command:\n  - a\n  - 1\n`], 'f0:4: command[1]: '],
  ['a misspelt field', [`${GOOD}\npriorty: 1\n`], 'f0:3: unknown field "priorty"'],
  [
    'a misspelt inner field',
    [`${GOOD}mounts:\n  /a.b:\n    kind: tmp\n    capcity: 1\n`],
    'f0:5: mounts["/a.b"]: unknown',
  ],
  ['a list', [`- ${GOOD}- ${GOOD}  cwd: 1\n`], 'f0:3: cwd: '],
  ['a second document', [`${GOOD}---\n${GOOD}cwd: 1\n`], 'f0:4: cwd: '],
  ['a second file', [GOOD, `# note\n${GOOD}cwd: 1\n`], 'f1:3: cwd: '],
  ['a wrapped request', [`container_request:\n  ${GOOD}  cwd: 1\n`], 'f0:3: cwd: '],
  ['JSON', [JSON.stringify([{ container_image: 'a', cwd: 1 }], null, 2)], 'f0:4: cwd: '],
  ['a list on one line', ['[{"container_image":"a"},{"container_image":"a","cwd":1}]'], 'f0:1: item 2: cwd: '],
  ['JSON Lines', ['{"container_image":"a"}\n\n{"container_image":"a","cwd":1}\n'], 'f0:3: cwd: '],
  ['a merged field', [`${GOOD}properties: &base\n  name: x\n  cwd: 1\n<<: *base\n`], 'f0:4: cwd: '],
  ['a missing field', ['\n\nname: x\n'], 'f0:3: container_image: is required'],
])('the error for %s gives its line', (_, texts, start) => {
  expect(errorFor(texts).slice(0, start.length)).toBe(start);
});

test('an unknown dependency and a circle get a line too', () => {
  const text = `${GOOD}name: x\nafter:\n  - a\n  - typo\n`;
  expect(errorFor([text], 'requests[0]: after: there is no request or batch "typo"')).toMatch(/^f0:5: after: /);
  expect(errorFor([text], 'the requests wait for each other in a circle: "x" needs "x"')).toMatch(/^f0:2: the /);
});
