import { fileURLToPath } from 'node:url';
import { Context } from '@temporalio/activity';
import { Client } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, onTestFinished, vi } from 'vitest';
import { controlActivities } from '../../src/activities/control/index.js';
import { withHeartbeat } from '../../src/activities/heartbeat.js';
import { caughtUp, deliver } from '../../src/client/temporal/delivery.js';
import { markRunning } from '../../src/control/containers/lease.js';
import { loadContainer } from '../../src/control/containers/rows.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { OutboxRelay } from '../../src/workers/control/outbox-relay.js';
import { prepareNamespace } from '../../src/workers/temporal-connection.js';
import { CONTROL_QUEUE, runnerQueue } from '../../src/workflows/definitions.js';
import { IMAGE, testStore } from './store.js';
import { startTemporal } from './temporal.js';

const codePath = fileURLToPath(new URL('../../dist/workflow-bundle.js', import.meta.url));
const namespace = 'default';

export const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 20 });

/** The runner's side of the activities. Each call is recorded, and a container runs until the test ends it. */
function scriptedRunner(db) {
  const calls = [];
  const exits = new Map();
  const runner = {
    /** The activities that were called for a container, or for an image's name, in order. */
    callsFor: (subject) => calls.filter((call) => call.subject === subject).map(({ name }) => name),
    /** That of each `attend`, in order. */
    heartbeatTimeouts: [],
    /** What `syncImage` does with an image's name. A test may replace it. */
    fetchImage: async () => IMAGE,
    async exit(uuid, code = 0) {
      await eventually(() => exits.has(uuid)).toBe(true);
      exits.get(uuid)({ code, outOfMemory: false, finishedAt: db.now(), logCut: false });
    },
  };
  const record = (name, subject) => void calls.push({ name, subject });
  const untilCancelled = (work) => Promise.race([work, Context.current().cancelled]);
  const recorded = (name, result?) => async (lease) => record(name, lease.uuid) ?? result;
  const activities = {
    syncImage({ name, lease }) {
      record('syncImage', name ?? lease.uuid);
      return untilCancelled(name ? runner.fetchImage() : IMAGE);
    },
    async runContainer({ uuid }) {
      await db.write(async (tx) => markRunning(tx, await loadContainer(tx, uuid)));
      record('runContainer', uuid);
      return untilCancelled(new Promise((resolve) => exits.set(uuid, resolve)));
    },
    clearStrays: async () => [],
    attend() {
      runner.heartbeatTimeouts.push(Context.current().info.heartbeatTimeoutMs);
      return withHeartbeat(() => Context.current().cancelled);
    },
    killContainer: async ({ uuid }, signal) => record(signal, uuid),
    stageMounts: recorded('stageMounts'),
    captureOutput: recorded('captureOutput', null),
    pauseContainer: recorded('pauseContainer'),
    resumeContainer: recorded('resumeContainer'),
    cleanUp: recorded('cleanUp'),
  };
  return { runner, activities };
}

/**
 * Starts one Temporal server for the file. The returned function gives a test a new store, with the real workflows,
 * control activities and outbox relay, and a scripted runner in place of Docker.
 */
export function useWorkflows() {
  let server;
  let connection;
  let temporal;
  beforeAll(async () => {
    Runtime.install({ logger: new DefaultLogger('ERROR') });
    server = await startTemporal();
    const connect = async () => (connection = await NativeConnection.connect({ address: server.address }));
    await vi.waitFor(connect, { timeout: 30_000 });
    temporal = new Client({ connection, namespace });
    await prepareNamespace(connection, namespace, { seconds: 86_400, enforce: false });
  }, 60_000);
  afterAll(async () => {
    await connection?.close();
    await server?.stop();
  });

  /** `wrap` may replace some of the control activities, and `slots` limits the workflow tasks at once. */
  return async (policy = {}, { wrap = (real) => real, slots = 40, watchesRunner = false } = {}) => {
    const lab = await testStore(policy);
    const { runner, activities } = scriptedRunner(lab.db);
    const common = { connection, namespace, shutdownGraceTime: 1 };
    const workers = [
      await Worker.create({ ...common, taskQueue: runnerQueue('r1'), activities }),
      await Worker.create({
        ...common,
        taskQueue: CONTROL_QUEUE,
        workflowBundle: { codePath },
        maxConcurrentWorkflowTaskExecutions: slots,
        activities: wrap(controlActivities(lab.store, temporal)),
      }),
    ];
    const running = Promise.all(workers.map((worker) => worker.run()));
    // The runner's own workflow is left out unless it is asked for: the store has the runner as present already.
    const send = async (message) =>
      message.uuid === lab.runner.uuid && !watchesRunner ? undefined : deliver(temporal, message);
    const relay = new OutboxRelay(
      lab.db,
      { deliver: send, caughtUp: (id) => caughtUp(temporal, id) },
      pino({ level: 'silent' }),
    );
    await relay.start();
    onTestFinished(async () => {
      await relay.stop();
      for (const worker of workers) if (worker.getState() === 'RUNNING') worker.shutdown();
      await running;
    });
    const request = (uuid) => loadRequest(lab.db, uuid);
    return {
      lab,
      connection,
      db: lab.db,
      workers,
      runner,
      temporal,
      request,
      workflow: (uuid) => temporal.workflow.getHandle(uuid),
      /** Stores a request and leaves every step to its workflow. */
      async submit(fields = {}) {
        const { uuid } = await lab.admit(fields);
        await vi.waitFor(() => temporal.workflow.getHandle(uuid).describe(), { timeout: 20_000 });
        return uuid;
      },
      /** The request's container, once it is running. `previous` is the container of an earlier attempt. */
      async running(uuid, previous?) {
        const current = async () => (await request(uuid)).container_uuid;
        const isRunning = (container) => container !== previous && runner.callsFor(container).includes('runContainer');
        await eventually(async () => isRunning(await current())).toBe(true);
        return current();
      },
    };
  };
}
