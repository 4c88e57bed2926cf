import { finished } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { readableHash } from '../../control/collections/collections.js';
import { admitReader } from '../../control/containers/looking-in.js';
import type { Actor } from '../../control/users/users.js';
import { firstEntriesAt, type Tree } from '../../model/collections/tree.js';
import { climbs, normalPath } from '../../model/paths.js';
import { type Folder, folderRecord } from '../../model/records/job-page.js';
import { notFound, Refusal } from '../../model/refusal.js';
import { numeric, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { treeOf } from '../../store/trees.js';
import { firstBytesOf } from '../../streams/first-bytes.js';
import { inSlices } from '../../streams/time-slices.js';
import { type App, type Operations, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { sendBytes } from '../bodies.js';
import { connectToContainer } from '../dial-backs.js';
import { readLiveFile, readLiveTree } from '../live-files.js';

const MAX_ENTRIES = 1000;
/** For each user. A session makes its runner scan a folder, and this process hold the list. */
const MAX_SESSIONS = 4;
const IDLE_MS = 60_000;

const length = numeric.pipe(z.int().min(1)).optional().describe('Read only this many bytes, from its start.');
const response = { 200: folderRecord };

async function folderAt(tree: Tree, path: string): Promise<Folder> {
  const { entries, total } = await inSlices(firstEntriesAt(tree, path, MAX_ENTRIES));
  return { items: entries, items_available: total, is_file: tree.files.has(path.replace(/^\//, '')) };
}

export function collectionFolderRoutes(app: App, { db, blocks }: Store): void {
  const schema = { tags: ['Collections'], params: z.object({ id: text }) };
  const querystring = z.object({ path: text.default('') });
  const readableTree = async (actor: Actor, id: string) => treeOf(db, await readableHash(db, actor, id));

  app.get(
    '/berth/v1/collections/:id/folder',
    { schema: { ...schema, summary: `List the first ${MAX_ENTRIES} entries of a folder`, querystring, response } },
    async (request) => folderAt(await readableTree(actorOf(request), request.params.id), request.query.path),
  );

  app.get(
    '/berth/v1/collections/:id/file',
    { schema: { ...schema, summary: 'Read a file', querystring: querystring.extend({ length }) } },
    async (request, reply) => {
      const segments = (await readableTree(actorOf(request), request.params.id)).files.get(request.query.path);
      if (!segments) throw notFound(`there is no file ${JSON.stringify(request.query.path)}`);
      return sendBytes(reply, blocks.readRange(segments, 0, request.query.length));
    },
  );
}

/** The same two routes for a running job's output folder, each on a `files` session that ends with the call. */
export function liveFolderRoutes(app: App, store: Store, operations: Operations): void {
  const schema = { tags: ['Requests'], params: z.object({ uuid: text }) };
  const querystring = z.object({
    path: text
      .max(4096)
      .refine((path) => !climbs(path), 'must not contain ".."')
      .default('')
      .transform((path) => normalPath(path).slice(1)),
  });
  const sessions = new Map<string, number>();

  async function openSession(
    request: FastifyRequest & { params: { uuid: string }; query: { path: string } },
    reply: FastifyReply,
    contents: boolean,
  ) {
    const actor = actorOf(request);
    const left = whileConnected(reply);
    const container = await admitReader(store.db, actor, request.params.uuid);
    const count = (change: number) => sessions.set(actor.uuid, (sessions.get(actor.uuid) ?? 0) + change);
    if ((sessions.get(actor.uuid) ?? 0) >= MAX_SESSIONS)
      throw new Refusal(
        'too_fast',
        `you are reading ${MAX_SESSIONS} files of running jobs already; wait for one to end`,
      );
    count(1);
    const files = { path: request.query.path, contents };
    const socket = await connectToContainer(store, operations, container, { files }).catch((error) => {
      count(-1);
      throw error;
    });
    const end = () => socket.destroy();
    finished(socket.setTimeout(IDLE_MS, end), () => count(-1));
    if (left.aborted || reply.raw.destroyed) end();
    else left.addEventListener('abort', end);
    return socket;
  }

  app.get(
    '/berth/v1/jobs/:uuid/folder',
    { schema: { ...schema, summary: "List a folder of a running job's output", querystring, response } },
    async (request, reply) => {
      const { path } = request.query;
      return folderAt(await readLiveTree(await openSession(request, reply, false), path), path);
    },
  );

  app.get(
    '/berth/v1/jobs/:uuid/file',
    {
      schema: {
        ...schema,
        summary: "Read a file of a running job's output",
        querystring: querystring.extend({ length }),
      },
    },
    async (request, reply) => {
      const { path, length = Number.POSITIVE_INFINITY } = request.query;
      return sendBytes(reply, firstBytesOf(readLiveFile(await openSession(request, reply, true), path), length));
    },
  );
}
