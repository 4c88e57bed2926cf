import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { LOG_STREAMS, runnerReportSchema } from '../../model/assignment.js';
import { FAILURE_KINDS } from '../../model/failure.js';
import { hashOf } from '../../model/git.js';
import { portableDataHash, uuid } from '../../model/mounts.js';
import { forbidden } from '../../model/refusal.js';
import type { Lease } from '../../model/steering.js';
import { flag, numeric, text } from '../../model/validation.js';
import { assignmentOf, leasedContainer, markRunning } from '../../store/containers/lease.js';
import { dispatch } from '../../store/containers/queue.js';
import { reportBreach } from '../../store/containers/reports.js';
import { updateContainer } from '../../store/containers/rows.js';
import type { Reader } from '../../store/database.js';
import { keptOnRunner } from '../../store/garbage.js';
import { getContent, saveContent, signedContent, signedManifest } from '../../store/manifests.js';
import { wakeUnassigned } from '../../store/requests/rows.js';
import { recordReport } from '../../store/runners.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { runnerOf } from '../auth.js';
import { sendBytes } from '../bodies.js';

const LEASE = '/berth/v1/runner/leases/:uuid/:lock';

/** What a runner calls. It sees and writes only containers that are locked to it. */
export function runnerRoutes(app: App, { db, blocks, logs, sources }: Store): void {
  const config = { access: 'runner' } as const;
  const params = z.object({
    uuid,
    lock: numeric.pipe(
      z
        .int()
        .min(0)
        .max(2 ** 31 - 1),
    ),
  });
  const leased = (reader: Reader, request: FastifyRequest & { params: Lease }) =>
    leasedContainer(reader, request.principal.uuid, request.params);
  app.addHook('onRoute', (route) => {
    route.schema = { ...route.schema, hide: true };
  });

  app.put('/berth/v1/runner', { config, schema: { body: runnerReportSchema } }, ({ principal, body }) =>
    db.write(async (tx) => {
      const identity = await recordReport(tx, principal.uuid, body);
      await wakeUnassigned(tx);
      await dispatch(tx);
      return identity;
    }),
  );

  app.get(LEASE, { config, schema: { params } }, async (request) => assignmentOf(db, await leased(db, request)));

  app.post(`${LEASE}/start`, { config, schema: { params } }, (request) =>
    db.write(async (tx) => ({ running: await markRunning(tx, await leased(tx, request)) })),
  );

  app.get(
    `${LEASE}/inputs/:hash`,
    { config, schema: { params: params.extend({ hash: portableDataHash }) } },
    async (request) => {
      const { hash } = request.params;
      const { mounts, resolved_image } = await leased(db, request);
      if (
        ![...Object.values(mounts), resolved_image.source].some(
          (mount) => mount.kind === 'collection' && mount.portable_data_hash === hash,
        )
      ) {
        throw forbidden(`${hash} is not an input of this container`);
      }
      return { manifest_text: signedManifest(await getContent(db, hash), blocks.signer, request.principal.uuid) };
    },
  );

  app.put(`${LEASE}/output`, { config, schema: { params, body: z.object({ manifest_text: text }) } }, (request) => {
    const content = signedContent(request.body.manifest_text, blocks.signer, request.principal.uuid);
    return db.write(async (tx) => {
      const container = await leased(tx, request);
      await saveContent(tx, content, request.principal.uuid);
      // On the record at once, so that no garbage collection takes it before the container has ended.
      await updateContainer(tx, container, { output: content.portable_data_hash });
      return { portable_data_hash: content.portable_data_hash };
    });
  });

  app.get(
    `${LEASE}/git/:hash`,
    { config, schema: { params: params.extend({ hash: z.string() }) } },
    async (request, reply) => {
      const { mounts, git_urls } = await leased(db, request);
      for (const [target, mount] of Object.entries(mounts)) {
        if (mount.kind === 'git_tree' && hashOf(mount) === request.params.hash)
          return sendBytes(reply, sources.git.read(String(git_urls[target]), mount));
      }
      throw forbidden(`${request.params.hash} is not an input of this container`);
    },
  );

  const breach = z.object({ kind: z.enum(FAILURE_KINDS), message: text.max(2000) });
  app.post(`${LEASE}/breach`, { config, schema: { params, body: breach } }, async (request) => {
    await db.write(async (tx) => reportBreach(tx, await leased(tx, request), request.body));
    return {};
  });

  app.get('/berth/v1/runner/kept', { config }, (request) => keptOnRunner(db, runnerOf(request).name));

  app.addContentTypeParser('application/octet-stream', { parseAs: 'buffer' }, (_request, body, done) =>
    done(null, body),
  );
  app.put(
    `${LEASE}/log/:stream`,
    {
      config,
      schema: {
        params: params.extend({ stream: z.enum(LOG_STREAMS) }),
        querystring: z.object({ offset: numeric.pipe(z.int().min(0)), last: flag }),
      },
    },
    async (request) => {
      const container = await leased(db, request);
      const bytes = request.body instanceof Uint8Array ? request.body : new Uint8Array();
      return {
        size: await logs.append(container.uuid, request.params.stream, request.query.offset, bytes, request.query.last),
      };
    },
  );
}
