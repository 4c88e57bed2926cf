import { expect, test } from 'vitest';
import { storeBatch } from '../../src/control/requests/batch.js';
import { forgetResults } from '../../src/control/requests/forget.js';
import { explainRequest } from '../../src/control/requests/why.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

async function setUp() {
  const s = await testStore();
  async function finish(request, code = 0) {
    await s.start(request);
    return s.exit(request, code);
  }
  const forget = ({ uuid }, actor = s.alice) => forgetResults(s.db, actor, uuid);
  return { s, finish, forget };
}

test('a forgotten result is not reused, and why says so', async () => {
  const { s, finish, forget } = await setUp();
  const first = await finish(await s.submit());
  const { uuid: request_uuid, container_uuid } = first;
  const expected = [{ request_uuid, container_uuid, status: 'withdrawn', identical: [] }];
  expect([await forget(first), await forget(first)]).toEqual([expected, expected]);
  expect((await s.container(first)).warnings).toMatchObject([{ kind: 'forgotten' }]);
  const next = await s.submit();
  expect(next.container_uuid).not.toBe(container_uuid);
  for (const request of [first, next])
    expect((await explainRequest(s.store, request)).reasons.join()).toContain('withdrawn from reuse');
});

test('a job that is forgotten while it runs succeeds, and is not reused', async () => {
  const { s, forget } = await setUp();
  const first = await s.submit();
  await s.start(first);
  await forget(first);
  expect((await s.exit(first)).outcome).toBe('succeeded');
  expect((await s.submit()).container_uuid).not.toBe(first.container_uuid);
});

test("a user who only reused another's result cannot withdraw it, and an admin can", async () => {
  const { s, finish, forget } = await setUp();
  const first = await finish(await s.submit());
  const reuser = await s.submit({}, s.bob);
  await expect(forget(first, s.bob)).rejects.toThrow('there is no request');
  await expect(forget(reuser, s.bob)).rejects.toThrow('only that user or an admin');
  expect((await s.container(first)).reusable).toBe(true);
  expect(await forget(first, { ...s.bob, is_admin: true })).toMatchObject([{ status: 'withdrawn' }]);
});

test("identical results are listed, without the uuid of another user's", async () => {
  const { s, finish, forget } = await setUp();
  const first = await finish(await s.submit());
  const own = await finish(await s.submit({ use_existing: false }));
  await finish(await s.submit({ use_existing: false }, s.bob));
  const [{ identical }] = await forget(first);
  expect(identical.map(({ container_uuid }) => container_uuid)).toEqual([own.container_uuid, null]);
});

test("a batch's own results are withdrawn, and each of the others is accounted for", async () => {
  const { s, finish, forget } = await setUp();
  await finish(await s.submit({ command: ['shared'] }, s.bob));
  const requests = ['good', 'failing', 'shared'].map((word) =>
    validate(newRequestSchema, { state: 'Committed', container_image: 'image', command: [word] }),
  );
  const { batch, rows } = await s.db.write((tx) => storeBatch(tx, s.alice, { name: null, requests }, [], undefined));
  await finish(await s.satisfy(rows[0]));
  await finish(await s.satisfy(rows[1]), 1);
  await s.satisfy(rows[2]);
  const results = await forget(batch);
  expect(rows.map(({ uuid }) => results.find(({ request_uuid }) => request_uuid === uuid).status)).toEqual([
    'withdrawn',
    'not_reusable',
    'not_owner',
  ]);
});
