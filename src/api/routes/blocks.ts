import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { UploadLimiter } from '../../control/collections/uploads.js';
import { blockHash, blockSize, EMPTY_BLOCK, LOCATOR_PATTERN } from '../../model/collections/locator.js';
import { forbidden } from '../../model/refusal.js';
import type { Store } from '../../store/store.js';
import { CRC32_HEADER } from '../../streams/crc32.js';
import type { App } from '../app.js';
import { bodyOf, leaveBodiesUnread, sendBytes, sendFile } from '../bodies.js';

const BASE = '/berth/v1/blocks';

export function blockRoutes(app: App, { db, blocks }: Store): void {
  leaveBodiesUnread(app);
  const tags = ['Blocks'];
  const config = { access: 'any token' } as const;
  const sha256 = z.string().regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits');
  const limiter = new UploadLimiter(db);

  /** The block that a call sends, once its sender is known to have room for it. */
  async function admitted({ principal, headers, raw }: FastifyRequest) {
    if (principal.role === 'user') await limiter.admit(principal, Number(headers['content-length'] ?? 0));
    return bodyOf(raw);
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
    const params = z.object({ locator: z.string().regex(LOCATOR_PATTERN, 'expected a block locator') });
    const schema = { tags, summary: 'Read a block by its signed locator', params, hide: !url.startsWith(BASE) };
    app.get(url, { config, schema }, async ({ params: { locator }, principal }, reply) => {
      if (!blocks.signer.permits(locator, principal.uuid))
        throw forbidden('the locator is not signed for you, or has run out');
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
