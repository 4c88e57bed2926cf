import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { admitReader } from '../../control/containers/looking-in.js';
import { admitSession } from '../../control/containers/sessions.js';
import { execSchema, filesSchema, forwardSchema, type SessionRequest } from '../../model/runners/sessions.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { splice } from '../../streams/pipes.js';
import type { App, Operations } from '../app.js';
import { actorOf } from '../auth.js';
import { connectToContainer } from '../dial-backs.js';
import { acceptUpgrade, requireUpgrade } from '../upgrades.js';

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
export function sessionRoutes(app: App, store: Store, operations: Operations): void {
  async function openSession(
    request: FastifyRequest & { params: { uuid: string } },
    reply: FastifyReply,
    session: SessionRequest,
  ): Promise<void> {
    requireUpgrade(reply);
    const actor = actorOf(request);
    const container = await ('files' in session ? admitReader : admitSession)(store.db, actor, request.params.uuid);
    const other = await connectToContainer(store, operations, container, session);
    splice(acceptUpgrade(reply), other);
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
}
