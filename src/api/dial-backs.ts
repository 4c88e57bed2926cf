import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { dropDialBack, requestDialBack, takeDialBacks } from '../control/containers/dial-backs.js';
import { invalid, notFound, Refusal } from '../model/refusal.js';
import type { DialBack, SessionRequest } from '../model/runners/sessions.js';
import { text } from '../model/validation.js';
import type { Store } from '../store/store.js';
import type { ContainerRow } from '../store/tables.js';
import { type App, type Operations, whileConnected } from './app.js';
import { runnerOf } from './auth.js';
import { acceptUpgrade, requireUpgrade } from './upgrades.js';

const TIMEOUT_MS = 30_000;
const DIAL_BACKS = '/berth/v1/runner/summonses';

/** The sessions that wait for a runner, by random id. */
const waiting = new Map<string, { runner: string; session: SessionRequest; settle(outcome: Socket | Error): void }>();

/** Asks a container's runner for a session, and waits until it dials back. The caller has admitted the user. */
export async function connectToContainer(
  { db }: Store,
  operations: Operations,
  container: Pick<ContainerRow, 'uuid' | 'runner' | 'lock_count'>,
  session: SessionRequest,
): Promise<Socket> {
  const [id, runner] = [randomUUID(), String(container.runner)];
  const outcome = new Promise<Socket | Error>((settle) => waiting.set(id, { runner, session, settle }));
  const timer = setTimeout(
    () => waiting.get(id)?.settle(new Refusal('unavailable', `its runner, ${runner}, does not answer`)),
    TIMEOUT_MS,
  );
  try {
    await requestDialBack(db, runner, {
      id,
      lease: { uuid: container.uuid, lock: container.lock_count },
      entry: session,
      elsewhere: { url: operations.url, ca: operations.authority },
    });
    const other = await outcome;
    if (other instanceof Error) throw other;
    return other;
  } finally {
    clearTimeout(timer);
    waiting.delete(id);
    await dropDialBack(db, id);
  }
}

export function dialBackRoutes(app: App, { db }: Store): void {
  const config = { access: 'runner' } as const;
  app.get(DIAL_BACKS, { config, schema: { hide: true } }, async (request, reply): Promise<DialBack[]> => {
    const { name } = runnerOf(request);
    const dialBacks = await takeDialBacks(db, name, whileConnected(reply, TIMEOUT_MS));
    return dialBacks.map((dialBack) => (waiting.has(dialBack.id) ? { ...dialBack, elsewhere: null } : dialBack));
  });

  function waiterFor(request: FastifyRequest & { params: { id: string } }) {
    const waiter = waiting.get(request.params.id);
    if (waiter?.runner !== runnerOf(request).name) throw notFound('nobody waits for that any more');
    return waiter;
  }
  const params = z.object({ id: text });
  app.get(`${DIAL_BACKS}/:id`, { config, schema: { hide: true, params } }, async (request, reply) => {
    requireUpgrade(reply);
    waiterFor(request).settle(acceptUpgrade(reply));
  });
  app.post(
    `${DIAL_BACKS}/:id`,
    { config, schema: { hide: true, params, body: z.object({ message: text }) } },
    async (request) => {
      const { runner, session, settle } = waiterFor(request);
      // A runner that knows of files sessions reports their errors in the stream, and never declines one.
      const tooOld = `its runner, ${runner}, is too old to show a running job's files; upgrade it, or wait for the job to end`;
      settle(invalid('files' in session ? tooOld : request.body.message));
      return {};
    },
  );
}
