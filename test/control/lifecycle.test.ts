import { describe, expect, test } from 'vitest';
import { leasedContainer, markRunning } from '../../src/control/containers/lease.js';
import { updateContainer } from '../../src/control/containers/rows.js';
import { editRequest } from '../../src/control/requests/edit.js';
import { needsContainer } from '../../src/control/requests/reconcile.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { requestView } from '../../src/control/requests/view.js';
import { checkIn } from '../../src/control/runners/presence.js';
import { REPORT, testStore } from '../support/store.js';

describe('reuse', () => {
  test('identical requests that arrive together get one container', async () => {
    const s = await testStore();
    const requests = await Promise.all(Array.from({ length: 20 }, () => s.submit()));
    expect(new Set(requests.map((request) => request.container_uuid)).size).toBe(1);
  });

  test.each([
    ['exit 0', 0, {}, true],
    ['a non-zero exit', 1, {}, false],
    ['exit 0 after an out-of-memory kill', 0, { outOfMemory: true }, false],
    ['an output that is gone', 0, { output: `${'0'.repeat(32)}+1` }, false],
  ])(
    'after %s, the same request is reused or runs again as it should',
    async (_, code, { output, ...exit }, reused) => {
      const s = await testStore();
      const first = await s.submit();
      await s.start(first);
      await s.exit(first, code, exit);
      if (output) await s.db.sql.updateTable('containers').set({ output }).execute();
      expect((await s.submit()).container_uuid === first.container_uuid).toBe(reused);
    },
  );

  test('a container that is being stopped is not joined, and ends Cancelled even if it exits 0', async () => {
    const s = await testStore();
    const first = await s.submit();
    await s.start(first);
    await s.steer(first, { name: 'cancel' });
    expect((await s.submit()).container_uuid).not.toBe(first.container_uuid);
    expect(await s.exit(first, 0)).toMatchObject({ outcome: 'cancelled', log_uuid: expect.any(String) });
    expect(await s.container(first)).toMatchObject({
      state: 'Cancelled',
      exit_code: null,
      failure: { kind: 'cancelled' },
    });
  });

  test('only_existing never makes a container', async () => {
    const s = await testStore();
    expect(await s.submit({ only_existing: true })).toMatchObject({ outcome: 'unsatisfied', container_uuid: null });
    const { container_uuid } = await s.submit();
    expect(await s.submit({ only_existing: true })).toMatchObject({ container_uuid });
  });
});

describe('a shared container', () => {
  test.each(['cancel', 'kill'])('is left alone by one %s, and passes to the next payer', async (name) => {
    const s = await testStore();
    const [first] = [await s.submit(), await s.submit({ priority: 7 }, s.bob)];
    await s.start(first);
    await s.steer(first, { name });
    expect(await s.container(first)).toMatchObject({ stop: null, priority: 7, runtime_user_uuid: s.bob.uuid });
  });

  test('pauses only when all ask, and wakes when another joins', async () => {
    const s = await testStore();
    const requests = [await s.submit(), await s.submit()];
    const wanted = [];
    for (const request of requests)
      wanted.push((await s.container(await s.steer(request, { name: 'pause' }))).pause_wanted);
    wanted.push((await s.container(await s.submit())).pause_wanted);
    expect(wanted).toEqual([false, true, false]);
  });
});

describe('priority 0', () => {
  test('takes a Locked container back to the queue, and fences the old lease', async () => {
    const s = await testStore();
    const request = await s.submit();
    await s.place(request);
    await s.steer(request, { name: 'setPriority', priority: 0 });
    expect(
      await s.db.write(async (tx) =>
        markRunning(tx, await leasedContainer(tx, s.runner.uuid, { uuid: request.container_uuid, lock: 1 })),
      ),
    ).toBe(false);
    await s.place(request);
    expect(await s.container(request)).toMatchObject({
      state: 'Queued',
      locked_by_uuid: null,
      waiting_reason: 'held at priority 0',
    });

    await s.steer(request, { name: 'setPriority', priority: 1 });
    await s.place(request);
    expect(await s.container(request)).toMatchObject({ state: 'Locked', lock_count: 2 });
    await expect(leasedContainer(s.db, s.runner.uuid, { uuid: request.container_uuid, lock: 1 })).rejects.toThrow(
      'not locked',
    );
  });

  test('stops a running container without using up an attempt', async () => {
    const s = await testStore();
    const request = await s.submit({ container_count_max: 1 });
    await s.start(request);
    await s.steer(request, { name: 'setPriority', priority: 0 });
    const held = await s.exit(request, 143);
    expect(held).toMatchObject({ state: 'Committed', container_count: 0 });
    expect(needsContainer(s.db, held)).toBe(false);
    expect(needsContainer(s.db, await s.steer(request, { name: 'setPriority', priority: 1 }))).toBe(true);
  });

  test('expires after the hold time, and takes its queued container along', async () => {
    const s = await testStore({ holdMs: -1 });
    const request = await s.submit({ priority: 0 });
    expect(request.outcome).toBe('expired');
    await s.place(request);
    expect((await s.container(request)).state).toBe('Cancelled');
  });
});

describe('retries', () => {
  test.each([
    ['docker', 'Committed'],
    ['runner', 'Committed'],
    ['image', 'Final'],
    ['mount', 'Final'],
    ['command', 'Final'],
    ['output', 'Final'],
  ])('after a failure of kind %s the request is %s', async (kind, state) => {
    const s = await testStore();
    const request = await s.submit();
    await s.start(request);
    expect((await s.end(request, { failure: { kind, message: 'x' } })).state).toBe(state);
  });

  test('the back-off doubles, and the last attempt ends the request', async () => {
    const s = await testStore({ retryBackoffMs: 100_000 });
    let request = await s.admit({ retry_exit_codes: [75] });
    const waits = [];
    while (request.state !== 'Final') {
      request = await s.satisfy(request);
      await s.start(request);
      request = await s.exit(request, 75);
      if (request.retry_at)
        waits.push(Math.round((Date.parse(request.retry_at) - Date.parse(request.modified_at)) / 1000));
    }
    expect(waits).toEqual([100, 200]);
    expect(await requestView(s.db, request)).toMatchObject({
      outcome: 'failed',
      container_count: 3,
      attempts: [{ exit_code: 75 }, {}, {}],
    });
  });
});

describe('changes to a request', () => {
  async function edit(s, request, changes) {
    const row = await s.db.write(async (tx) => editRequest(tx, s.alice, await loadRequest(tx, request.uuid), changes));
    return requestView(s.db, row);
  }

  test('a draft reads a null priority and keeps the one it was sent for the commit', async () => {
    const s = await testStore();
    const draft = await s.admit({ state: 'Uncommitted', priority: 7 });
    expect(await edit(s, draft, { command: ['true'] })).toMatchObject({ priority: null, command: ['true'] });
    expect(await edit(s, draft, { state: 'Committed' })).toMatchObject({ priority: 7 });
    expect(await edit(s, await s.admit({ state: 'Uncommitted' }), { state: 'Committed' })).toMatchObject({
      priority: 500,
    });
  });

  test.each([
    [{ command: ['other'] }, 'command: cannot be changed once the request is Committed'],
    [{ state: 'Uncommitted' }, 'state: cannot be changed'],
    [{ state: 'Final' }, 'state: cannot be changed'],
    [{ priority: null }, 'priority: cannot be null'],
  ])('a Committed request refuses %j', async (changes, message) => {
    const s = await testStore();
    await expect(edit(s, await s.submit(), changes)).rejects.toThrow(message);
  });

  test('a Final request takes labels and unchanged values only', async () => {
    const s = await testStore();
    const request = await s.steer(await s.submit({ command: ['true'] }), { name: 'cancel' });
    expect(await edit(s, request, { name: 'new', command: ['true'] })).toMatchObject({ name: 'new' });
    await expect(edit(s, request, { priority: 1 })).rejects.toThrow(
      'priority: cannot be changed once the request is Final',
    );
  });

  test("one key makes one request, but each user's keys are their own", async () => {
    const s = await testStore();
    const [first, again, bobs] = await Promise.all(
      [s.alice, s.alice, s.bob].map((user) => s.admit({}, user, { idempotencyKey: 'k' })),
    );
    expect(again.uuid).toBe(first.uuid);
    expect(bobs.uuid).not.toBe(first.uuid);
  });
});

describe('the records themselves', () => {
  test('refuse a booking past the capacity', async () => {
    const s = await testStore();
    await expect(s.db.sql.updateTable('runners').set({ booked_millicores: 2001 }).execute()).rejects.toThrow(
      'cores_not_overbooked',
    );
  });

  test('refuse a transition that a container does not have', async () => {
    const s = await testStore();
    const queued = await s.container(await s.submit());
    await expect(s.db.write((tx) => updateContainer(tx, queued, { state: 'Running' }))).rejects.toThrow(
      'cannot go from Queued to Running',
    );
  });

  test('keep what is booked when a runner comes back smaller', async () => {
    const s = await testStore();
    const big = await s.submit({ runtime_constraints: { vcpus: 2 } });
    await s.start(big);
    await s.db.write((tx) => checkIn(tx, 'r1', { ...REPORT, vcpus: 1 }, true));
    const next = await s.submit({ command: ['other'] });
    await s.place(next);
    expect((await s.container(next)).state).toBe('Queued');
    await s.exit(big);
    expect((await s.container(next)).state).toBe('Locked');
  });

  test('send no message from a transaction that fails, and keep the ones from those that commit', async () => {
    const s = await testStore();
    const heard = [];
    s.db.onMessage = ({ message }) => heard.push(message.uuid);
    const send = (tx, uuid) => tx.send({ type: 'changed', workflowId: uuid, uuid, urgent: true });
    await expect(s.db.write((tx) => send(tx, 'lost').then(() => Promise.reject(new Error('no'))))).rejects.toThrow(
      'no',
    );
    await s.db.write((tx) => send(tx, 'kept'));
    expect(heard).toEqual(['kept']);
    expect((await s.db.undelivered()).map(({ message }) => message.uuid)).toEqual(['kept']);
  });
});
