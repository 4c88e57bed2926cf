import { resolve } from 'node:path';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { UploadLimiter } from '../../control/collections/uploads.js';
import { blockHash, blockSize, EMPTY_BLOCK, LOCATOR_PATTERN } from '../../model/collections/locator.js';
import { forbidden } from '../../model/refusal.js';
import { MIB } from '../../model/units.js';
import type { Store } from '../../store/store.js';
import { CRC32_HEADER } from '../../streams/crc32.js';
import { largeChunksOf } from '../../streams/large-chunks.js';
import type { App } from '../app.js';
import { tokenIn } from '../auth.js';
import { leaveBodiesUnread, sendBytes, sendFile } from '../bodies.js';

const BASE = '/berth/v1/blocks';
const BLOCK_FILES = '/berth/v1/runner/block_files';

const sha256 = z.string().regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits');
const locatorParams = z.object({ locator: z.string().regex(LOCATOR_PATTERN, 'expected a block locator') });

const notSigned = () => forbidden('the locator is not signed for you, or has run out');

export function blockRoutes(app: App, store: Store): void {
  const { db, blocks } = store;
  leaveBodiesUnread(app);
  blockFileRoutes(app, store);
  const tags = ['Blocks'];
  const config = { access: 'any token' } as const;
  const limiter = new UploadLimiter(db);

  /** The block that a call sends, once its sender is known to have room for it. */
  async function admitted({ principal, headers, raw }: FastifyRequest) {
    if (principal.role === 'user') await limiter.admit(principal, Number(headers['content-length'] ?? 0));
    return largeChunksOf(raw, MIB);
  }

  app.get(
    BASE,
    {
      config,
      schema: {
        tags,
        summary: 'Get the locator of a block that you have sent before',
        querystring: z.object({ sha256 }),
        response: { 200: z.object({ locator: z.string().nullable() }) },
      },
    },
    async ({ query, principal }) => {
      const locator = await blocks.sentBefore(query.sha256, principal.uuid);
      return { locator: locator ? blocks.signer.sign(locator, principal.uuid) : null };
    },
  );

  app.post(
    BASE,
    {
      config,
      schema: {
        tags,
        summary: 'Store a block of up to 64 MiB, sent as the body',
        querystring: z.object({ sha256: sha256.optional() }),
        response: { 200: z.object({ locator: z.string() }) },
      },
    },
    async (request) => {
      const { uuid } = request.principal;
      return { locator: blocks.signer.sign(await blocks.put(await admitted(request), uuid, request.query), uuid) };
    },
  );

  // Blocks are also served at the root path, where Arvados's clients expect a Keep service.
  for (const url of [`${BASE}/:locator`, '/:locator(^[0-9a-f]{32}.*)']) {
    const schema = {
      tags,
      summary: 'Read a block by its signed locator',
      params: locatorParams,
      hide: !url.startsWith(BASE),
    };
    app.get(url, { config, schema }, async ({ params: { locator }, principal }, reply) => {
      if (!blocks.signer.permits(locator, principal.uuid)) throw notSigned();
      if (locator.startsWith(EMPTY_BLOCK)) return sendBytes(reply.header('content-length', 0), []);
      const { path, crc32 } = await blocks.soundFile(locator);
      return sendFile(reply, path, blockSize(locator), { [CRC32_HEADER]: crc32 });
    });
  }

  app.put(
    '/:locator(^[0-9a-f]{32}.*)',
    { config, schema: { hide: true, params: z.object({ locator: z.string() }) } },
    async (request, reply) => {
      const { uuid } = request.principal;
      const locator = await blocks.put(await admitted(request), uuid, { md5: blockHash(request.params.locator) });
      reply.header('x-keep-replicas-stored', 1).header('x-keep-storage-classes-confirmed', 'default=1');
      return blocks.signer.sign(locator, uuid);
    },
  );
}

/** For the runner on the control host, which reads and writes the files of blocks itself. */
function blockFileRoutes(app: App, { blocks }: Store): void {
  const options = {
    config: { access: 'runner' as const },
    // Only that runner has a token. The others have certificates.
    async preHandler({ headers }: FastifyRequest) {
      if (!tokenIn(headers.authorization ?? '', false)) throw forbidden("only the control host's runner may do this");
    },
  };

  app.get(
    `${BLOCK_FILES}/:locator`,
    { ...options, schema: { hide: true, params: locatorParams } },
    async ({ params: { locator }, principal }) => {
      if (!blocks.signer.permits(locator, principal.uuid)) throw notSigned();
      const { path, crc32 } = await blocks.soundFile(locator);
      return { path: resolve(path), crc32 };
    },
  );

  app.post(BLOCK_FILES, { ...options, schema: { hide: true } }, async ({ principal }) => ({
    place: await blocks.placeForFile(principal.uuid),
  }));

  app.put(
    `${BLOCK_FILES}/:id`,
    {
      ...options,
      schema: { hide: true, params: z.object({ id: z.uuid() }), querystring: z.object({ sha256: sha256.optional() }) },
    },
    async ({ params, query, principal: { uuid } }) => ({
      locator: blocks.signer.sign(await blocks.putFile(params.id, uuid, query), uuid),
    }),
  );
}
