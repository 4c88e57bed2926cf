import { sql } from 'kysely';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { HealthMonitor } from '../../src/workers/control/health.js';
import { Namespace } from '../../src/workers/control/namespace.js';
import { useWorkflows } from '../support/workflows.js';

const start = useWorkflows();

test('readiness names each fault that keeps jobs from moving, and returns when that has passed', async () => {
  const { db, temporal, workers } = await start();
  const namespace = new Namespace(db, temporal.connection, temporal, { seconds: 86_400, enforce: false });
  await namespace.prepare();
  const times = { whenReadyMs: 50, whenNotReadyMs: 50, patienceMs: 3000, outboxMs: 500 };
  const health = new HealthMonitor(db, temporal, namespace, pino({ level: 'silent' }), times);
  const stopping = new AbortController();
  const running = health.run(stopping.signal);
  onTestFinished(() => stopping.abort() ?? running);
  const reason = () => expect.poll(async () => (await health.whyNotReady()) ?? 'ready', { timeout: 30_000 });
  await reason().toBe('ready');

  await sql`pragma query_only = on`.execute(db.sql);
  await reason().toBe('the database cannot be written');
  await sql`pragma query_only = off`.execute(db.sql);
  await reason().toBe('ready');

  // The relay is not told of this message.
  await db.sql.insertInto('outbox').values({ id: 'stuck', message: {} }).execute();
  await reason().toBe('messages to workflows are not being delivered');
  await db.markDelivered(['stuck']);
  await reason().toBe('ready');

  for (const worker of workers) worker.shutdown();
  await reason().toContain('the worker is stuck, or has no free slot');
}, 120_000);
