import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { getContainer } from '../../control/containers/rows.js';
import { logSearchRecord } from '../../model/records/job-page.js';
import { LOG_STREAMS, type LogStream } from '../../model/runners/assignment.js';
import { numeric, text } from '../../model/validation.js';
import { searchLog } from '../../store/log-search.js';
import type { Store } from '../../store/store.js';
import { firstBytesOf } from '../../streams/first-bytes.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { sendBytes } from '../bodies.js';

const SIZE_HEADER = 'x-berth-log-size';
const LOG = '/berth/v1/containers/:uuid/log/:stream';

/** Routes for a reader who cannot hold a whole log. */
export function logPageRoutes(app: App, { db, logs }: Store): void {
  const schema = { tags: ['Containers'], params: z.object({ uuid: text, stream: z.enum(LOG_STREAMS) }) };
  const count = numeric.pipe(z.int().min(0));

  async function open(request: FastifyRequest & { params: { uuid: string; stream: LogStream } }, signal: AbortSignal) {
    const { uuid } = await getContainer(db, actorOf(request), request.params.uuid);
    const { stream } = request.params;
    return {
      size: await logs.tailOffset(uuid, stream, 0, signal),
      from: (offset: number) => logs.read(uuid, stream, offset, false, signal),
    };
  }

  app.get(
    `${LOG}/range`,
    {
      schema: {
        ...schema,
        summary: 'Read a part of a log',
        description: `The header ${SIZE_HEADER} has the size of the whole log so far.`,
        querystring: z.object({ offset: count.default(0), length: count }),
      },
    },
    async (request, reply) => {
      const { size, from } = await open(request, whileConnected(reply));
      const { offset } = request.query;
      const length = Math.min(request.query.length, size - offset);
      return sendBytes(reply.header(SIZE_HEADER, size), length > 0 ? firstBytesOf(from(offset), length) : []);
    },
  );

  app.get(
    `${LOG}/search`,
    {
      schema: {
        ...schema,
        summary: 'Find the lines of a log that hold a text',
        description:
          'Case and escape sequences are ignored. One call searches up to 32 MiB, and finds up to 100 lines.',
        querystring: z.object({ text: text.min(1).max(200), offset: count.default(0) }),
        response: { 200: logSearchRecord },
      },
    },
    async (request, reply) => {
      const { size, from } = await open(request, whileConnected(reply));
      const { offset, text } = request.query;
      return { ...(await searchLog(from(offset), offset, text)), size };
    },
  );
}
