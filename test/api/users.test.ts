import { describe, expect, test } from 'vitest';
import { addCollection } from '../../src/control/collections/collections.js';
import { nameImage } from '../../src/control/collections/images.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { checkIn } from '../../src/control/runners/presence.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { bookUnmanaged } from '../../src/control/sharing/unmanaged.js';
import { addUser, containerToken, issueToken } from '../../src/control/users/users.js';
import { startWorkspace } from '../../src/control/workspaces/records.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { testApi } from '../support/api.js';
import { nvidiaSmiOutput } from '../support/gpus.js';
import { IMAGE, REPORT } from '../support/store.js';

const EMPTY = 'd41d8cd98f00b204e9800998ecf8427e+0';

async function api() {
  const { s, call, tokens } = await testApi();
  const admin = await s.db.write(async (tx) => issueToken(tx, (await addUser(tx, 'admin', true)).uuid));
  const json = async (token, method, path, body?) => (await call(token, method, `/berth/v1/${path}`, body)).json();
  const works = async (token) => (await call(token, 'GET', '/arvados/v1/users/current')).statusCode === 200;
  const logIn = async (token) =>
    (await json(undefined, 'POST', 'login', await json(token, 'POST', 'login_codes'))).token;
  const setPolicy = (policy) =>
    s.db.write((tx) => storePolicy(tx, { path: '', sharing: sharingSchema.parse(policy), problem: null }));
  return { s, call, json, works, logIn, setPolicy, admin, ...tokens };
}

describe('a token', () => {
  test('ends at its time, says so, and makes none that outlasts it', async () => {
    const { s, json, works, logIn, alice } = await api();
    const brief = await json(alice, 'POST', 'tokens', { ttl: '1h' });
    expect(Date.parse(brief.expires_at) - Date.parse(s.db.now())).toBeGreaterThan(3000_000);
    for (const body of [{}, { ttl: '30d' }])
      expect((await json(brief.token, 'POST', 'tokens', body)).expires_at).toBe(brief.expires_at);
    const session = await logIn(brief.token);
    expect((await json(session, 'GET', 'tokens')).items[0]).toMatchObject({
      purpose: 'dashboard',
      current: true,
      expires_at: brief.expires_at,
    });

    const past = s.db.now();
    await s.db.sql.updateTable('tokens').set({ expires_at: past }).where('expires_at', 'is not', null).execute();
    expect(await json(brief.token, 'GET', 'tokens')).toEqual({
      errors: [`the token is not valid: it expired at ${past.slice(0, 19)}Z`],
    });
    expect([await works(session), await works(alice)]).toEqual([false, true]);
    expect((await json(alice, 'GET', 'tokens')).items).toHaveLength(1);
  });

  test.each([0, '-1h', 'soon'])('is refused a ttl of %s', async (ttl) => {
    const { json, alice } = await api();
    expect((await json(alice, 'POST', 'tokens', { ttl })).errors[0]).toMatch(/^ttl: /);
  });

  test('is listed and revoked by its owner or an admin, and by nobody else', async () => {
    const { json, works, alice, bob, admin, runner } = await api();
    const uuidOf = (token) => token.split('/')[1];
    const owners = async (token, query = '') =>
      (await json(token, 'GET', `tokens${query}`)).items.map(({ username }) => username).sort();
    expect([await owners(bob), await owners(admin), await owners(admin, '?username=bob')]).toEqual([
      ['bob'],
      ['admin', 'alice', 'bob'],
      ['bob'],
    ]);
    expect(await json(bob, 'GET', 'tokens?username=alice')).toEqual({
      errors: ['only an admin may name another user'],
    });
    const revoke = (by, uuid) => json(by, 'POST', 'tokens/revoke', { uuid });
    expect((await revoke(bob, uuidOf(alice))).errors[0]).toContain('there is no valid token');
    expect((await revoke(admin, uuidOf(runner))).errors[0]).toContain('there is no valid token');
    expect(JSON.stringify(await revoke(alice, alice.split('/')[2]))).not.toContain(alice.split('/')[2].slice(0, 9));

    const link = await json(alice, 'POST', 'login_codes');
    await revoke(alice, uuidOf(alice));
    await revoke(admin, uuidOf(bob));
    expect([await works(alice), await works(bob)]).toEqual([false, false]);
    expect((await json(undefined, 'POST', 'login', link)).token).toBeUndefined();
  });

  test('of the dashboard ends at the logout, and no other does', async () => {
    const { json, works, logIn, alice } = await api();
    const [first, second] = [await logIn(alice), await logIn(alice)];
    for (const token of [first, alice]) await json(token, 'POST', 'logout');
    expect([await works(first), await works(second), await works(alice)]).toEqual([false, true, true]);
  });
});

describe('removing a user', () => {
  test('ends their tokens and jobs, spares a container that another wants, and can be undone', async () => {
    const { s, call, json, works, alice, admin } = await api();
    const [shared, own] = [await s.submit(), await s.submit({ runtime_constraints: { API: true }, command: ['own'] })];
    const bobs = await s.submit({}, s.bob);
    for (const request of [shared, own]) await s.start(request);
    const inJob = containerToken(s.db, (await s.container(own)).auth_uuid);
    const waiting = [await s.admit({ state: 'Uncommitted' })];
    for (let n = 0; n < 45; n++) waiting.push(await s.admit({ command: [String(n)] }));
    const link = await json(alice, 'POST', 'login_codes');
    expect(await works(inJob)).toBe(true);

    expect(await json(admin, 'DELETE', 'users/alice')).toMatchObject({ removed_at: expect.any(String), cancelled: 48 });
    expect([await works(alice), await works(inJob)]).toEqual([false, false]);
    expect((await json(undefined, 'POST', 'login', link)).token).toBeUndefined();
    for (const { uuid } of [shared, own, ...waiting]) expect((await loadRequest(s.db, uuid)).outcome).toBe('cancelled');
    expect([(await s.container(own)).stop?.kind, (await s.container(bobs)).stop]).toEqual(['cancelled', null]);

    const onBehalf = { container_image: 'x', owner_uuid: s.alice.uuid };
    for (const refused of [
      (await call(admin, 'POST', '/arvados/v1/container_requests', onBehalf)).json(),
      await json(admin, 'POST', 'tokens', { username: 'alice' }),
      await json(admin, 'POST', 'users', { username: 'alice' }),
    ])
      expect(refused.errors[0]).toContain('"berth user restore alice"');
    expect(await works((await json(admin, 'POST', 'users/alice/restore')).token)).toBe(true);
    expect(await works(alice)).toBe(false);
  });

  test('frees the GPUs of a booking, and holds none for a workspace', async () => {
    const { s, json, setPolicy, admin } = await api();
    const { list, query } = nvidiaSmiOutput(['a', 'b'].map((id) => ({ id, model: 'A100', mib: 81_920 })));
    await s.db.write((tx) => checkIn(tx, 'r1', { ...REPORT, gpus: parseDevices(list, parseQuery(query), '') }, false));
    await setPolicy({ defaults: { gpu_hold_after_stop: '1h' } });
    const gpu = { device_count: 1 };
    await s.db.write((tx) => bookUnmanaged(tx, { username: 'alice', type: 'docker', name: 'booked', gpu }));
    const spec = { name: 'dev', container_image: 'image', runtime_constraints: { gpu, host_folders: false } };
    const workspace = await s.db.write((tx) => startWorkspace(tx, s.alice, spec, {}));
    const request = await s.satisfy({ uuid: workspace.request_uuid });
    await s.start(request);
    const held = () => s.db.sql.selectFrom('gpu_holds').selectAll().execute();
    expect(await held()).toHaveLength(2);
    await json(admin, 'DELETE', 'users/alice');
    await s.exit(request, 143);
    expect(await held()).toEqual([]);
    expect((await json(admin, 'GET', 'workspaces')).items).toMatchObject([{ name: 'dev' }]);
  });

  test("hands their data on without changing what the heir's names mean", async () => {
    const { s, call, json, bob, admin } = await api();
    await s.db.write(async (tx) => {
      for (const user of [s.bob, s.alice]) {
        const collection = await addCollection(tx, user, EMPTY, { name: 'data' });
        await nameImage(tx, user, collection, IMAGE.id, 'tool');
        await startWorkspace(tx, user, { name: 'dev', container_image: 'image' }, {});
      }
      await addCollection(tx, s.alice, EMPTY, { name: 'notes' });
    });
    const names = ({ items }) => items.map(({ name }) => name).sort();
    const collections = async () => names((await call(bob, 'GET', '/arvados/v1/collections')).json());
    expect(await json(admin, 'DELETE', 'users/alice')).toMatchObject({ collections: 2, workspaces: 1 });
    expect(await collections()).toEqual(['data']);

    await json(admin, 'DELETE', 'users/alice?give_to=bob');
    expect(await collections()).toEqual(['data', 'data (from alice)', 'notes']);
    expect(names(await json(bob, 'GET', 'images'))).toEqual(['alice/tool:latest', 'tool:latest']);
    expect(names(await json(bob, 'GET', 'workspaces'))).toEqual(['dev', expect.stringMatching(/^dev-\w{7}$/)]);
  });

  test('is refused, with nothing changed, for the wrong caller, user or heir', async () => {
    const { json, works, alice, bob, admin } = await api();
    const other = (await json(admin, 'POST', 'users', { username: 'second', is_admin: true })).token;
    for (const [token, path, message] of [
      [bob, 'alice', 'only an admin'],
      [other, 'second', 'cannot remove yourself'],
      [other, 'admin', "Berth's own account"],
      [admin, 'nobody', 'there is no user "nobody"'],
      [admin, 'alice?give_to=nobody', 'there is no user "nobody"'],
      [admin, 'alice?give_to=alice', 'the same user'],
    ])
      expect((await json(token, 'DELETE', `users/${path}`)).errors[0]).toContain(message);
    expect([await works(alice), await works(other), await works(admin)]).toEqual([true, true, true]);
  });
});

test('a name in the policy that stands for nobody is a warning, until it does', async () => {
  const { call, json, setPolicy, admin, bob } = await api();
  await call(admin, 'PUT', '/berth/v1/groups/vision/members/bob');
  await setPolicy({
    users: { alcie: {}, bob: {} },
    groups: { vison: {}, vision: {}, admin: {}, speech: { members: ['alice', 'newcomer'] } },
    exemptions: [{ user: 'visitor', until: '2999-01-01T00:00:00Z' }],
  });
  const warnings = async (token) => (await json(token, 'GET', 'limits')).policy_warnings;
  expect(await warnings(admin)).toEqual([
    'users: there is no user "alcie"; did you mean "alice"?',
    'groups.speech.members: there is no user "newcomer"',
    'exemptions: there is no user "visitor"',
    'groups: there is no group "vison", and it lists no members; did you mean "vision"?',
  ]);
  await json(admin, 'POST', 'users', { username: 'newcomer' });
  expect(await warnings(bob)).toEqual([
    'users: there is no user "alcie"',
    'exemptions: there is no user "visitor"',
    'groups: there is no group "vison", and it lists no members',
  ]);
});
