import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readDocuments } from '../../src/client/local/documents.js';
import { temporaryFolder } from '../support/store.js';

function read(content) {
  const path = join(temporaryFolder(), 'job');
  writeFileSync(path, content);
  return readDocuments(path).map(({ value }) => value);
}

const VALUE = { name: 'é😀', command: ['a\nb\n'], environment: { COUNTRY: 'no', '1.10': '1' } };
const FORMS = {
  YAML: 'name: é😀\ncommand:\n  - |\n    a\n    b\nenvironment:\n  COUNTRY: no\n  1.10: "1"\n',
  JSON: JSON.stringify(VALUE, null, '\t'),
  'JSON Lines': `${JSON.stringify(VALUE)}\n\n${JSON.stringify(VALUE)}\n`,
};
const SAVINGS = {
  plain: (text) => text,
  'with a byte-order mark': (text) => `\uFEFF${text}`,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'as UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'as UTF-16 with no mark': (text) => Buffer.from(text, 'utf16le'),
  'as big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

test.each(Object.keys(FORMS).flatMap((form) => Object.keys(SAVINGS).map((saving) => [form, saving])))(
  '%s saved %s reads the same',
  (form, saving) => {
    expect(read(SAVINGS[saving](FORMS[form]))).toEqual(form === 'JSON Lines' ? [VALUE, VALUE] : [VALUE]);
  },
);

test.each([
  [Buffer.from('a: 1\nname: café\n', 'latin1'), 'job:2: is not valid UTF-8; save the file as UTF-8'],
  ['```json\n{}\n```\n', 'job:1: starts with ```'],
  ['a: 1\na: 2\n', 'job:2: Map keys must be unique'],
  ['{"a": 1}\n{"a": 1}\n{"a": \n', 'job:3: is not valid JSON'],
  ['a:\n\tb: 1\n', 'job:2: Tabs are not allowed'],
])('%j is refused with its line', (content, message) => {
  expect(() => read(content)).toThrow(message);
});
