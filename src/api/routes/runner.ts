import { z } from 'zod';
import { controlUrls } from '../../control/cluster/control-urls.js';
import { keptOnRunner } from '../../control/collections/garbage.js';
import { checkMayExport, isExported, obtainable, saveExport } from '../../control/collections/images.js';
import { assignmentOf, markRunning } from '../../control/containers/lease.js';
import { addReading } from '../../control/containers/readings.js';
import { reportBreach } from '../../control/containers/reports.js';
import { awayTimeOf } from '../../control/runners/heartbeats.js';
import { checkIn } from '../../control/runners/presence.js';
import { checkProtocol, getRunner } from '../../control/runners/records.js';
import { showTransfer } from '../../control/runners/transfers.js';
import { saveFiles, workspaceWithFiles } from '../../control/workspaces/records.js';
import { attributesHash } from '../../model/collections/attributes-schema.js';
import { ipv4 } from '../../model/network/ipv4.js';
import { readingRecord } from '../../model/records/records.js';
import { forbidden } from '../../model/refusal.js';
import { FAILURE_KINDS } from '../../model/requests/failure.js';
import { hashOf } from '../../model/requests/git.js';
import { portableDataHash } from '../../model/requests/mounts.js';
import { keptImageSchema } from '../../model/requests/workspace.js';
import { runnerReportSchema, SHIPPED_STREAMS, type Welcome } from '../../model/runners/assignment.js';
import { contactMs } from '../../model/runners/heartbeat.js';
import { flag, numeric, text, validate } from '../../model/validation.js';
import { getAttributes } from '../../store/attributes.js';
import { getContent, signedContent, signedManifest } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { RunnerRow } from '../../store/tables.js';
import { type App, type Operations, whileConnected } from '../app.js';
import { runnerOf } from '../auth.js';
import { sendBytes } from '../bodies.js';
import { LEASE, leased, leaseParams } from '../lease.js';

/** The routes that a runner calls. A runner can read and write only the containers that are locked to it. */
export function runnerRoutes(app: App, store: Store, operations: Operations): void {
  const { db, blocks, logs, sources } = store;
  const config = { access: 'runner' } as const;
  const params = leaseParams;
  app.addHook('onRoute', (route) => {
    route.schema = { ...route.schema, hide: true };
  });

  const welcomeFor = async ({ uuid, name, presence }: RunnerRow): Promise<Welcome> => ({
    uuid,
    name,
    namespace: operations.namespace,
    urls: await controlUrls(db),
    present: presence === 'present',
    contact_ms: contactMs(await awayTimeOf(db)),
  });

  app.put(
    '/berth/v1/runner',
    {
      config,
      // Check the protocol version before validating the body, since another release may send other fields.
      preValidation: async ({ body }) =>
        checkProtocol(validate(runnerReportSchema.pick({ version: true, protocol: true }), body), operations.version),
      schema: { body: runnerReportSchema, querystring: z.object({ starting: flag }) },
    },
    async (request) => {
      const caller = request.ip.replace(/^::ffff:/, '');
      const address = ipv4.safeParse(/^(127\.|::1$)/.test(caller) ? operations.ownAddress : caller).data ?? null;
      return welcomeFor(
        await db.writeInGroup((tx) =>
          checkIn(tx, runnerOf(request).name, request.body, request.query.starting, address),
        ),
      );
    },
  );

  app.post(
    `${LEASE}/readings`,
    { config, schema: { params, body: readingRecord.omit({ taken_at: true }) } },
    async (request) => {
      await addReading(db, (await leased(db, request)).uuid, request.body);
      return {};
    },
  );

  // These two routes need no lease, because a lost runner still has a workspace's files when it comes back.
  app.get(
    '/berth/v1/runner/files/:uuid',
    { config, schema: { params: params.pick({ uuid: true }) } },
    async (request) => ({
      wanted: (await workspaceWithFiles(db, runnerOf(request).name, request.params.uuid)) !== undefined,
    }),
  );
  app.put(
    '/berth/v1/runner/files/:uuid',
    { config, schema: { params: params.pick({ uuid: true }), body: z.object({ image: keptImageSchema.nullable() }) } },
    async (request) => ({
      wanted: await db.write((tx) => saveFiles(tx, runnerOf(request).name, request.params.uuid, request.body.image)),
    }),
  );

  app.get(
    '/berth/v1/runner',
    { config, schema: { querystring: z.object({ wait: flag.default(false) }) } },
    async (request, reply) => {
      const { uuid, name } = runnerOf(request);
      const isDone = ({ presence }: RunnerRow) => !request.query.wait || presence === 'present';
      return welcomeFor(await db.changes.until(uuid, () => getRunner(db, name), isDone, whileConnected(reply, 30_000)));
    },
  );

  const transfer = z.object({ image: text.max(512), progress: text.max(200) });
  app.put('/berth/v1/runner/transfer', { config, schema: { body: transfer } }, async (request) => {
    await db.write((tx) => showTransfer(tx, runnerOf(request).name, request.body.image, request.body.progress));
    return {};
  });

  const exported = {
    url: '/berth/v1/runner/images/:id',
    params: z.object({ id: z.string().regex(/^sha256:[0-9a-f]{64}$/) }),
  };
  app.get(exported.url, { config, schema: { params: exported.params } }, async ({ params: { id } }) => ({
    exported: await isExported(db, id),
  }));
  app.put(
    exported.url,
    { config, schema: { params: exported.params, body: z.object({ manifest_text: text }) } },
    async (request) => {
      const { uuid, name } = runnerOf(request);
      const { id } = request.params;
      await checkMayExport(db, name, id);
      await saveExport(store, uuid, id, await signedContent(request.body.manifest_text, blocks.signer, uuid));
      return {};
    },
  );

  app.get(LEASE, { config, schema: { params } }, async (request) => assignmentOf(db, await leased(db, request)));

  app.post(`${LEASE}/start`, { config, schema: { params } }, (request) =>
    db.writeInGroup(async (tx) => ({ running: await markRunning(tx, await leased(tx, request)) })),
  );

  app.get(
    `${LEASE}/inputs/:hash`,
    {
      config,
      schema: {
        params: params.extend({ hash: portableDataHash }),
        querystring: z.object({ attributes_hash: attributesHash.optional() }),
      },
    },
    async (request) => {
      const { hash } = request.params;
      const { mounts, resolved_image } = await leased(db, request);
      const { source, archived } = await obtainable(db, resolved_image);
      if (
        ![...Object.values(mounts), source, archived?.source].some(
          (mount) => mount?.kind === 'collection' && mount.portable_data_hash === hash,
        )
      ) {
        throw forbidden(`${hash} is not an input of this container`);
      }
      return {
        manifest_text: await signedManifest(await getContent(db, hash), blocks.signer, request.principal.uuid),
        attributes: await getAttributes(db, hash, request.query.attributes_hash),
      };
    },
  );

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

  const breach = z.object({ kind: z.enum(FAILURE_KINDS), message: text.max(2000), disk: text.max(1000).optional() });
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
        params: params.extend({ stream: z.enum(SHIPPED_STREAMS) }),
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
