import { describe, expect, test } from 'vitest';
import { numberRunners, recordNetwork, setHub } from '../../src/control/network/overlay.js';
import { reconcileReservation, releaseAddress, reserveAddress } from '../../src/control/network/reservations.js';
import { admitBatch } from '../../src/control/requests/batch.js';
import { removeRunner } from '../../src/control/runners/presence.js';
import { getRunner, updateRunner } from '../../src/control/runners/records.js';
import { headsOf, queueGroups } from '../../src/control/scheduling/queue-heads.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { testStore } from '../support/store.js';

async function overlayStore(subnet = '10.128.0.0/12/6/14') {
  const s = await testStore();
  const overlay = { subnet, vniBase: 100, port: 4789, guarded: [] };
  await s.db.write(async (tx) => {
    await setHub(tx, { id: 'hub', overlay });
    await updateRunner(tx, s.runner, { underlay_address: '192.0.2.1' });
    const [{ id }] = await numberRunners(tx, overlay);
    await recordNetwork(tx, 'r1', { link: { ...overlay, id, hub: null }, mtu: 1450, taps: [], problem: null });
  });
  return {
    ...s,
    reserve: (wish = {}) => s.db.write((tx) => reserveAddress(tx, s.alice, { ttl: 300, ...wish })),
    held: async () =>
      (await s.db.sql.selectFrom('addresses').select('address').execute()).map(({ address }) => address),
  };
}
const LOST = { failure: { kind: 'runner', message: 'lost' } };

describe('a reservation', () => {
  test('is kept across a retry, and until its container has really stopped', async () => {
    const s = await overlayStore();
    const { token, uuid } = await s.reserve({ address: '10.128.64.9' });
    const first = await s.submit({ ip_reservation_token: token });
    expect(await s.db.write((tx) => reconcileReservation(tx, uuid))).toBeNull();
    await s.start(first);
    await s.end(first, LOST);
    await expect(s.reserve({ address: '10.128.64.9' })).rejects.toThrow('is taken');
    const second = await s.satisfy(first);
    await s.start(second);
    expect(await s.container(second)).toMatchObject({ ip_address: '10.128.64.9', reusable: false });
    await s.steer(second, { name: 'cancel' });
    expect(await s.held()).toEqual(['10.128.64.9']);
    await s.exit(second, 143);
    expect(await s.held()).toEqual([]);
  });

  test('is refused for a reason of its own when forged, foreign, spent, expired or released', async () => {
    const s = await overlayStore();
    const [brief, good, released] = [await s.reserve({ ttl: 0 }), await s.reserve(), await s.reserve()];
    await s.db.write((tx) => releaseAddress(tx, s.alice, released.address));
    const use = (token, owner?, fields = {}) => s.admit({ ip_reservation_token: token, ...fields }, owner);
    await expect(use(`${brief.token.split('.')[0]}.${good.token.split('.')[1]}`)).rejects.toThrow('has been changed');
    await expect(use(good.token, s.bob)).rejects.toThrow("another user's");
    await expect(use(brief.token)).rejects.toThrow('it expired at');
    await expect(use(released.token)).rejects.toThrow('was released');
    await expect(use(good.token, s.alice, { scheduling_parameters: { runner: 'r2' } })).rejects.toThrow('is on r1');
    await expect(s.db.write((tx) => releaseAddress(tx, s.bob, good.address))).rejects.toThrow('you do not hold');
    const spender = await use(good.token);
    await s.steer(spender, { name: 'cancel' });
    await expect(use(good.token)).rejects.toThrow(`already spent on ${spender.uuid}`);
  });

  test.each(['10.128.64.1', '10.128.64.254', '10.128.127.255', '10.128.128.2'])('cannot be %s', async (address) => {
    await expect((await overlayStore()).reserve({ address, runner: 'r1' })).rejects.toThrow(
      'r1 hands out 10.128.64.2 to',
    );
  });

  test('that is asked for twice with one key is made once', async () => {
    const s = await overlayStore();
    expect(await s.reserve({ key: 'k' })).toEqual(await s.reserve({ key: 'k' }));
  });

  test('goes with its runner, and its request says so', async () => {
    const s = await overlayStore();
    const request = await s.submit({ ip_reservation_token: (await s.reserve()).token });
    await removeRunner(s.store, 'r1', true);
    expect([(await s.reconcile(request)).failure.kind, await s.held()]).toEqual(['address', []]);
  });
});

test('a job waits while the pool is empty, and the subnet cannot change while it is in use', async () => {
  const s = await overlayStore('10.128.0.0/16/8/8');
  for (let count = 0; count < 252; count += 1) await s.reserve();
  await expect(s.reserve()).rejects.toThrow('r1 has no free address');
  const request = await s.submit({ runtime_constraints: { overlay: true } });
  await s.place(request);
  expect((await s.container(request)).waiting_reason).toBe('waiting for a free overlay address on r1');
  await s.db.write((tx) => releaseAddress(tx, s.alice, '10.128.1.7'));
  expect(await s.container(request)).toMatchObject({ state: 'Locked', ip_address: '10.128.1.7' });
  await expect(s.db.write((tx) => setHub(tx, { id: 'hub', overlay: null }))).rejects.toThrow(
    /hold 252 addresses, such as 10\.128\..* Start without this change/,
  );
});

describe('the nodes of one job', () => {
  async function started(s, fields = {}, count = 2) {
    const requests = Array(count).fill(
      newRequestSchema.parse({ state: 'Committed', container_image: 'image', ...fields }),
    );
    const { rows } = await admitBatch(s.store, s.alice, { name: null, requests, together: true }, { dryRun: false });
    const nodes = [];
    for (const row of rows) nodes.push(await s.satisfy(row));
    for (const node of nodes) await s.start(node);
    return nodes;
  }

  test('succeed only together, and one that did well is retried with the rest', async () => {
    const s = await overlayStore();
    const [a, b] = await started(s);
    expect(await s.exit(a, 0)).toMatchObject({ state: 'Committed', attached: true });
    await s.exit(b, 1);
    for (const node of [a, b]) expect((await s.reconcile(node)).waiting_reason).toContain('attempt 1 of 3 failed');
  });

  test('are read whole by a pass that reads only the first of a queue', async () => {
    const s = await overlayStore();
    await s.db.write(async (tx) => updateRunner(tx, await getRunner(tx, 'r1'), { draining: true }));
    const request = newRequestSchema.parse({ state: 'Committed', container_image: 'image' });
    const batch = { name: null, requests: [request, request], together: true };
    const queued = [];
    for (const row of (await admitBatch(s.store, s.alice, batch, { dryRun: false })).rows)
      queued.push((await s.satisfy(row)).container_uuid);
    const heads = await headsOf(s.db, await queueGroups(s.db), 1, 1);
    expect(heads.map(({ uuid }) => uuid).sort()).toEqual(queued.sort());
  });

  test('stop when one fails, and name it at the last attempt', async () => {
    const s = await overlayStore();
    const [a, b] = await started(s, { container_count_max: 1 });
    await s.end(b, LOST);
    expect((await s.container(a)).stop.kind).toBe('peer');
    expect(await s.exit(a, 143)).toMatchObject({ outcome: 'failed', failure: { message: 'node 1 failed: lost' } });
    expect([(await s.reconcile(b)).failure, await s.held()]).toEqual([LOST.failure, []]);
  });

  test('end together when one is cancelled, and are refused if they could never all fit', async () => {
    const s = await overlayStore();
    const [a, b] = await started(s);
    await s.steer(b, { name: 'cancel' });
    expect([(await s.reconcile(a)).outcome, (await s.container(a)).stop.kind]).toEqual(['cancelled', 'cancelled']);
    await expect(started(s, {}, 3)).rejects.toThrow('could not hold all 3 nodes at once');
  });
});
