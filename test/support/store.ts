import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { finishContainer } from '../../src/control/containers/finish.js';
import { markRunning } from '../../src/control/containers/lease.js';
import { reconcileContainer } from '../../src/control/containers/reconcile.js';
import { loadContainer } from '../../src/control/containers/rows.js';
import { admitRequest } from '../../src/control/requests/admit.js';
import { reconcileRequest } from '../../src/control/requests/reconcile.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { satisfyRequest } from '../../src/control/requests/satisfy.js';
import { steerRequest } from '../../src/control/requests/steer.js';
import { addRunner, recordReport, updateRunner } from '../../src/control/runners/records.js';
import { addUser } from '../../src/control/users/users.js';
import { Mirrors } from '../../src/host/git/mirrors.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { GIB } from '../../src/model/units.js';
import { validate } from '../../src/model/validation.js';
import { postgresEngine } from '../../src/store/postgres.js';
import { sqliteEngine } from '../../src/store/sqlite.js';
import { openStore } from '../../src/store/store.js';
import { newDatabase } from './postgres.js';

export const POLICY = {
  defaults: { vcpus: 1, ram: GIB, shm_size: GIB, pids: 100, host_folders: false },
  stopGraceMs: 10_000,
  holdMs: 86_400_000,
  retryBackoffMs: 1000,
  logLimit: GIB,
  diskReserve: 0,
  callsPerSecond: 10_000,
  trashMs: 86_400_000,
  imageKeepMs: 86_400_000,
  gitHosts: [],
  webhookHosts: [],
  sendsMail: false,
  notifyRetryMs: 60_000,
  lostRunnerMs: 60_000,
  setAsideMs: 60_000,
  networkCheckMs: 30_000,
};

export const IMAGE = {
  id: `sha256:${'a'.repeat(64)}`,
  entrypoint: [],
  command: ['sh'],
  workdir: '/',
  source: { kind: 'docker', name: 'image' },
};

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'berth-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const REPORT = {
  version: '0',
  protocol: 1,
  vcpus: 2,
  ram: 8 * GIB,
  scratch_total: 100 * GIB,
  scratch_free: GIB,
  numa_nodes: [],
  features: ['checkpoints'],
  partitions: [],
  gpus: [],
  gpu_problem: null,
  problem: null,
};

export async function presentRunner(tx, name, report = {}) {
  return updateRunner(tx, await recordReport(tx, await addRunner(tx, name), { ...REPORT, ...report }), {
    presence: 'present',
  });
}

/** The store's tests run twice: on SQLite, and in the project "postgres" on PostgreSQL. */
export async function newEngine(folder) {
  return process.env.TEST_STORE === 'postgres'
    ? postgresEngine(await newDatabase(), () => {})
    : sqliteEngine(join(folder, 'berth.db'));
}

/** A real store with two users and a two-core runner, and helpers for the calls that the workflows would make. */
export async function testStore(policy = {}, { folder = temporaryFolder(), engine = undefined } = {}) {
  const store = await openStore(
    engine ?? (await newEngine(folder)),
    folder,
    { ...POLICY, ...policy },
    { git: new Mirrors(join(folder, 'git')) },
  );
  const { db } = store;
  onTestFinished(() => store.events.written.then(() => db.close()));
  const { alice, bob, runner } = await db.write(async (tx) => {
    const runner = await presentRunner(tx, 'r1');
    return { alice: await addUser(tx, 'alice', false), bob: await addUser(tx, 'bob', false), runner };
  });

  const container = (request) => loadContainer(db, request.container_uuid);
  const reconcile = (request) => db.write(async (tx) => reconcileRequest(tx, await loadRequest(tx, request.uuid)));
  const satisfy = (request) =>
    db.write(async (tx) => reconcileRequest(tx, await satisfyRequest(tx, await loadRequest(tx, request.uuid), IMAGE)));
  const admit = (fields = {}, owner = alice, how = {}) => {
    const input = validate(newRequestSchema, { state: 'Committed', container_image: 'image', ...fields });
    return db.write((tx) => admitRequest(tx, owner, input, how));
  };
  const place = (request) => db.write((tx) => reconcileContainer(tx, request.container_uuid));
  async function start(request) {
    await place(request);
    await db.write(async (tx) => markRunning(tx, await loadContainer(tx, request.container_uuid)));
  }
  async function end(request, ending) {
    const { uuid, lock_count } = await container(request);
    await finishContainer(store, { uuid, lock: lock_count }, ending);
    return reconcile(request);
  }

  return {
    ...store,
    store,
    folder,
    alice,
    bob,
    runner,
    container,
    reconcile,
    satisfy,
    admit,
    place,
    start,
    end,
    submit: async (fields?, owner?) => satisfy(await admit(fields, owner)),
    steer: (request, command) => db.write(async (tx) => steerRequest(tx, await loadRequest(tx, request.uuid), command)),
    exit: (request, code = 0, { output = null, ...exit } = {}) =>
      end(request, { exit: { code, outOfMemory: false, finishedAt: db.now(), logCut: false, ...exit }, output }),
  };
}
