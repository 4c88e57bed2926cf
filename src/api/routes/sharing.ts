import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { getContainer } from '../../control/containers/rows.js';
import { queueFor } from '../../control/scheduling/queue-view.js';
import { gpuMap } from '../../control/sharing/ledger.js';
import { effectiveLimitsOf, findPolicy } from '../../control/sharing/policy.js';
import { policyWarnings } from '../../control/sharing/policy-warnings.js';
import { bookAgain, bookUnmanaged, reconcileInventory, releaseUnmanaged } from '../../control/sharing/unmanaged.js';
import { everybodysLimits, intervalsOf, limitsOf, usageOf } from '../../control/sharing/usage.js';
import { gpuConstraintSchema } from '../../model/gpus/devices.js';
import { gpuRecord, inventorySchema, observationSchema } from '../../model/gpus/unmanaged.js';
import { queueRecord } from '../../model/records/queue.js';
import { forbidden, invalid } from '../../model/refusal.js';
import { uuid } from '../../model/requests/mounts.js';
import { CONTAINER_TYPES, NO_POLICY, sliceOf } from '../../model/sharing/limits.js';
import { policyRecord, policyView } from '../../model/sharing/policy-record.js';
import {
  intervalRecord,
  limitsRecord,
  usageQuerySchema,
  usageRecord,
  userWithLimitsRecord,
} from '../../model/sharing/usage.js';
import { flag, numeric, plainName, text } from '../../model/validation.js';
import { EVENTS_TOPIC, type Store } from '../../store/store.js';
import { type App, whileConnected } from '../app.js';
import { actorOf, runnerOf } from '../auth.js';

const BASE = '/berth/v1';
const LONGEST_WAIT_MS = 25_000;

const wish = z.strictObject({
  username: plainName,
  type: z.enum(CONTAINER_TYPES).default('docker'),
  name: text.max(1000).nullable(),
  gpu: gpuConstraintSchema.default({ device_count: 1 }),
});

export function sharingRoutes(app: App, { db, events }: Store): void {
  const tags = ['GPUs, limits and usage'];
  const listOf = (item: z.ZodType) => ({ 200: z.object({ items: z.array(item) }) });

  app.get(
    `${BASE}/gpus`,
    { schema: { tags, summary: 'List the devices and their holders', response: listOf(gpuRecord) } },
    async (request) => ({ items: await gpuMap(db, actorOf(request)) }),
  );

  app.get(
    `${BASE}/queue`,
    { schema: { tags, summary: "Everybody's running and queued jobs", response: { 200: queueRecord } } },
    (request) => queueFor(db, actorOf(request)),
  );

  app.post(
    `${BASE}/gpus/allocate`,
    {
      schema: {
        tags,
        summary: 'Book devices for a container that Berth does not start',
        body: wish.extend({ runner: plainName.optional() }),
        response: listOf(gpuRecord),
      },
    },
    async (request) => {
      selfOrAdmin(request, request.body.username);
      const booking = await db.write((tx) => bookUnmanaged(tx, request.body));
      if ('waiting' in booking) throw invalid(`no GPU can be booked now: it would be ${booking.waiting}`);
      return { items: (await gpuMap(db, actorOf(request))).filter((gpu) => booking.gpu_uuids.includes(gpu.uuid)) };
    },
  );

  app.post(
    `${BASE}/gpus/release`,
    {
      schema: {
        tags,
        summary: 'End a booking, or a hold after a stop',
        body: z.strictObject({ username: plainName, name: text.max(1000) }),
        response: listOf(gpuRecord),
      },
    },
    async (request) => {
      const freed = await db.write((tx) =>
        releaseUnmanaged(tx, selfOrAdmin(request, request.body.username), request.body.name),
      );
      return { items: (await gpuMap(db, actorOf(request))).filter((gpu) => freed.includes(gpu.uuid)) };
    },
  );

  app.get(
    `${BASE}/limits`,
    {
      schema: {
        tags,
        summary: "A user's limits, use, and the source of each limit",
        querystring: z.object({ user: plainName.optional() }),
        response: { 200: limitsRecord },
      },
    },
    async (request) => ({
      ...(await limitsOf(db, selfOrAdmin(request, request.query.user))),
      policy_warnings: await policyWarnings(db, actorOf(request)),
    }),
  );

  const config = { access: 'admin' } as const;

  app.get(
    `${BASE}/limits/all`,
    { config, schema: { tags, summary: "Every user's limits and use", response: listOf(userWithLimitsRecord) } },
    async () => ({ items: await everybodysLimits(db) }),
  );

  app.get(
    `${BASE}/policy`,
    { config, schema: { tags, summary: 'The policy in force, with its warnings', response: { 200: policyRecord } } },
    async () => {
      const { path, problem = null, sharing = NO_POLICY } = (await findPolicy(db)) ?? {};
      return { path: path || null, problem, warnings: await policyWarnings(db), ...policyView(sharing) };
    },
  );

  app.get(
    `${BASE}/usage`,
    {
      schema: {
        tags,
        summary: 'Hours used, and saved by reuse',
        querystring: usageQuerySchema,
        response: listOf(usageRecord),
      },
    },
    async (request) => ({ items: await usageOf(db, actorOf(request), request.query) }),
  );

  app.get(
    `${BASE}/containers/:uuid/intervals`,
    {
      schema: {
        tags,
        summary: "A container's allocation intervals",
        params: z.object({ uuid }),
        response: listOf(intervalRecord),
      },
    },
    async (request) => {
      const actor = actorOf(request);
      const container = await getContainer(db, actor, request.params.uuid);
      return { items: await intervalsOf(db, actor, container.uuid) };
    },
  );

  app.get(
    `${BASE}/events`,
    {
      schema: {
        tags,
        summary: 'The latest events, or those after a cursor',
        querystring: z.object({
          cursor: z
            .string()
            .regex(/^\d{1,20}:\d{1,15}$/)
            .optional(),
          last: numeric.pipe(z.int().min(0)).default(50),
          wait: flag.default(false),
        }),
      },
    },
    async (request, reply) => {
      const { cursor, last, wait } = request.query;
      const { is_admin, username } = actorOf(request);
      await events.written;
      const read = await db.changes.until(
        EVENTS_TOPIC,
        () => events.read(cursor),
        (found) => !wait || found.cursor !== cursor,
        whileConnected(reply, LONGEST_WAIT_MS),
      );
      const items = read.events.filter(({ user }) => is_admin || user === username);
      return { items: cursor ? items : items.slice(Math.max(items.length - last, 0)), cursor: read.cursor };
    },
  );
}

/** The routes that a runner calls for unmanaged containers: those that Berth did not start. */
export function unmanagedRoutes(app: App, { db }: Store): void {
  const own = <Body extends z.ZodType>(body: Body) => ({
    config: { access: 'runner' as const },
    schema: { hide: true, body },
  });

  app.put(`${BASE}/runner/guests`, own(inventorySchema), async (request) => {
    await db.write((tx) => reconcileInventory(tx, runnerOf(request).name, request.body));
    return {};
  });
  app.post(`${BASE}/runner/guests/book`, own(wish.extend({ key: uuid })), (request) =>
    db.write((tx) => bookUnmanaged(tx, { ...request.body, runner: runnerOf(request).name })),
  );
  app.post(`${BASE}/runner/guests/book_again`, own(z.object({ key: uuid, sighting: observationSchema })), (request) =>
    db.write((tx) => bookAgain(tx, runnerOf(request).name, request.body.key, request.body.sighting)),
  );
  app.post(`${BASE}/runner/guests/slice`, own(wish.pick({ username: true })), async (request) => ({
    slice: sliceOf(await effectiveLimitsOf(db, request.body.username)),
  }));
}

function selfOrAdmin(request: FastifyRequest, username: string | undefined): string {
  const actor = actorOf(request);
  if (username && username !== actor.username && !actor.is_admin)
    throw forbidden('only an admin may name another user');
  return username ?? actor.username;
}
