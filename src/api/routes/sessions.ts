import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { dropDialBack, requestDialBack, takeDialBacks } from '../../control/containers/dial-backs.js';
import { admitReader } from '../../control/containers/looking-in.js';
import { admitSession } from '../../control/containers/sessions.js';
import { invalid, notFound, Refusal } from '../../model/refusal.js';
import {
  type DialBack,
  execSchema,
  filesSchema,
  forwardSchema,
  type SessionRequest,
} from '../../model/runners/sessions.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { splice } from '../../streams/pipes.js';
import { type App, type Operations, whileConnected } from '../app.js';
import { actorOf, runnerOf } from '../auth.js';
import { acceptUpgrade, requireUpgrade } from '../upgrades.js';

const TIMEOUT_MS = 30_000;
const DIAL_BACKS = '/berth/v1/runner/summonses';

const jsonText = z.string().transform((value, context) => {
  try {
    return JSON.parse(value) as unknown;
  } catch {
    context.addIssue({ code: 'custom', message: 'is not valid JSON' });
    return z.NEVER;
  }
});

/**
 * Exec, forward and files sessions. The user's connection waits here until the container's runner dials back, and then the two
 * are spliced.
 */
export function sessionRoutes(app: App, { db }: Store, operations: Operations): void {
  const waiting = new Map<string, { runner: string; session: SessionRequest; settle(outcome: Socket | Error): void }>();

  async function openSession(
    request: FastifyRequest & { params: { uuid: string } },
    reply: FastifyReply,
    session: SessionRequest,
  ): Promise<void> {
    requireUpgrade(reply);
    const actor = actorOf(request);
    const container = await ('files' in session ? admitReader : admitSession)(db, actor, request.params.uuid);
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
      splice(acceptUpgrade(reply), other);
    } finally {
      clearTimeout(timer);
      waiting.delete(id);
      await dropDialBack(db, id);
    }
  }

  const schema = {
    tags: ['Requests'],
    params: z.object({ uuid: text }),
    description: 'Send `Upgrade: berth`. After the 101 the connection is the stream.',
  };
  app.get(
    '/berth/v1/jobs/:uuid/exec',
    {
      schema: {
        ...schema,
        summary: 'Run a command in a running container',
        querystring: z.object({ exec: jsonText.pipe(execSchema) }),
      },
    },
    (request, reply) => openSession(request, reply, request.query),
  );
  app.get(
    '/berth/v1/jobs/:uuid/forward',
    { schema: { ...schema, summary: 'Connect to a port in a running container', querystring: forwardSchema } },
    (request, reply) => openSession(request, reply, { forward: request.query }),
  );
  app.get(
    '/berth/v1/jobs/:uuid/files',
    { schema: { ...schema, summary: "Read a running job's output folder", querystring: filesSchema } },
    (request, reply) => openSession(request, reply, { files: request.query }),
  );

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
