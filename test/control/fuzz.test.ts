import fc from 'fast-check';
import { expect, test } from 'vitest';
import { listPage } from '../../src/control/lists/listing.js';
import { redeemable } from '../../src/control/network/reservations.js';
import { authenticate, issueToken } from '../../src/control/users/users.js';
import { parseManifest } from '../../src/model/collections/manifest.js';
import { parseGpusFlag } from '../../src/model/gpus/gpu-flag.js';
import { Subnet } from '../../src/model/network/subnet.js';
import { listQuerySchema } from '../../src/model/records/listing.js';
import { requestRecord } from '../../src/model/records/records.js';
import { Refusal } from '../../src/model/refusal.js';
import { decodeJoinToken } from '../../src/model/runners/join-token.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

const junk = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary', maxLength: 4 }),
  fc.constantFrom('\\', '\n', ':', '/', '.', '"', '99999999999999999999', '\\056\\056'),
);

/** A good text with up to three stretches replaced. */
const damaged = (good) =>
  fc
    .array(fc.tuple(fc.nat(good.length), fc.nat(8), junk), { minLength: 1, maxLength: 3 })
    .map((edits) => edits.reduce((text, [at, cut, more]) => text.slice(0, at) + more + text.slice(at + cut), good));

function expectAnswerOrRefusal(inputs, parse, numRuns = 2000) {
  const property = fc.asyncProperty(inputs, async (input) => {
    await Promise.resolve(input)
      .then(parse)
      .catch((error) => expect(error).toBeInstanceOf(Refusal));
  });
  return fc.assert(property, { seed: 1, numRuns });
}

test.each([
  [
    'manifests',
    parseManifest,
    `. ${'a'.repeat(32)}+10 ${'b'.repeat(32)}+5+Ax@1 0:4:f\\040g 4:11:d/h\n./e ${'c'.repeat(32)}+1 0:1:i\n`,
  ],
  ['subnets', (text) => new Subnet(text).poolOf(1), '10.128.0.0/12/6/14'],
  [
    'join tokens',
    decodeJoinToken,
    `berth1.${Buffer.from('https://head:7780').toString('base64url')}.${'A'.repeat(40)}.${'B'.repeat(40)}`,
  ],
  ['--gpus', parseGpusFlag, '"device=0,1",count=2,memory=4g,"capabilities=a,b"'],
])('damaged %s are read or refused, and never crash', (_, parse, good) => expectAnswerOrRefusal(damaged(good), parse));

test('a damaged token lets nobody in but its owner, and reserves nothing', async () => {
  const { db, alice } = await testStore();
  const token = await db.write((tx) => issueToken(tx, alice.uuid));
  const secret = token.split('/').at(-1);
  await expectAnswerOrRefusal(
    damaged(token),
    async (text) => expect(!(await authenticate(db, text)) || text.includes(secret)).toBe(true),
    500,
  );
  const forge = (text) => expect(redeemable(db, alice, text)).rejects.toThrow('has been changed');
  await expectAnswerOrRefusal(damaged(`e30.${'0'.repeat(64)}`), forge, 500);
});

test('any filter is answered or refused by the database', async () => {
  const { db, admit } = await testStore();
  await admit({ properties: { a: [1, 'x'] } });
  const fields = fc.oneof(
    fc.constantFrom(...Object.keys(requestRecord.shape)),
    damaged('properties.a'),
    fc.constant('properties.a'),
  );
  const operators = fc.constantFrom(
    '=',
    '!=',
    '<',
    '>=',
    'like',
    'ilike',
    'in',
    'not in',
    'is_a',
    'exists',
    'contains',
    'or',
  );
  const filters = fc.tuple(
    fields,
    operators,
    fc.oneof(junk, fc.jsonValue({ maxDepth: 2 }), fc.array(junk), fc.double()),
  );
  const list = (filter) =>
    listPage(
      db,
      db.sql.selectFrom('container_requests'),
      validate(listQuerySchema, { filters: JSON.stringify([filter]) }),
      { kind: 'x', record: requestRecord, view: (rows) => rows },
    );
  await expectAnswerOrRefusal(filters, list, 3000);
});
