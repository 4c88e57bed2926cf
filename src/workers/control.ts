import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { Worker } from '@temporalio/worker';
import { hubActivities } from '../activities/control/hub.js';
import { controlActivities } from '../activities/control/index.js';
import { guardReserve } from '../api/reserve.js';
import { createApi } from '../api/server.js';
import { Home } from '../client/local/home.js';
import { writeSecret } from '../client/local/secret.js';
import { caughtUp, deliver, workflowCalls } from '../client/temporal/delivery.js';
import { VERSION } from '../client/version.js';
import { followEarlierStep } from '../control/cluster/clock-steps.js';
import { advertise } from '../control/cluster/control-urls.js';
import { completeBatches } from '../control/requests/batch-parts.js';
import { addRunner, findRunner } from '../control/runners/records.js';
import { addUser, authenticate, FIRST_ADMIN, findUser, issueToken } from '../control/users/users.js';
import { DockerEngine } from '../host/docker/engine.js';
import { Images } from '../host/docker/images.js';
import { Tarballs } from '../host/docker/tarballs.js';
import { Mirrors } from '../host/git/mirrors.js';
import { ignoreMissing } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { policyOf } from '../model/site/settings.js';
import { type Database, lastingSetting, type Writer } from '../store/database.js';
import { Reserve } from '../store/reserve.js';
import { openStore, type Sources } from '../store/store.js';
import { CONTROL_QUEUE, hubQueue } from '../workflows/definitions.js';
import { keepBallast } from './control/ballast.js';
import { batchSatisfier } from './control/batch-satisfier.js';
import { type Credentials, newAuthority, newRunnerCredentials, newServerCredentials } from './control/certificates.js';
import { HealthMonitor } from './control/health.js';
import { registerHub } from './control/hub.js';
import { alsoServeTls, type Certificates } from './control/listener.js';
import { Namespace } from './control/namespace.js';
import { OutboxRelay } from './control/outbox-relay.js';
import { followPolicy } from './control/policy-file.js';
import { reportingReads } from './control/record-reads.js';
import { ensureSchedules } from './control/schedules.js';
import { createSender } from './control/sender.js';
import { storageOf } from './control/storage.js';
import { serveTemporalToAdmins } from './control/temporal-for-admins.js';
import { createTemporalProxy } from './control/temporal-proxy.js';
import { keepTime } from './control/timekeeping.js';
import { publicUrls } from './control/urls.js';
import { WORKFLOW_OPTIONS } from './control/workflow-options.js';
import { startLogging } from './logging.js';
import { type Launch, type Service, serve } from './process.js';
import { connectToTemporal, onceUp, temporalTarget } from './temporal-connection.js';

const WORKFLOW_BUNDLE = fileURLToPath(new URL('../workflow-bundle.js', import.meta.url));

serve('berth control', startControl);

/** The API, and the worker that runs the workflows. */
async function startControl({ settings, local, ...launch }: Launch): Promise<Service> {
  if (!local) throw new Error('the control process is started by "berth up"');
  const logger = startLogging('control', settings.log_level);
  const home = new Home(launch.home);
  const reserve = new Reserve(home.folder, settings.control_reserve);
  // This comes first, since a start on a full disk needs the ballast's space.
  await keepBallast(reserve, logger);
  const { engine, folder } = await storageOf(home, settings, (err) =>
    logger.warn({ err }, 'A database connection broke'),
  );
  const store = await openStore(
    engine,
    folder,
    policyOf(settings),
    await sourcesOf(home, folder, settings, local.runner),
  );
  const { db } = store;
  await keepToken(
    db,
    home.adminTokenFile,
    async (tx) => (await findUser(tx, FIRST_ADMIN)) ?? addUser(tx, FIRST_ADMIN, true),
  );
  store.events.onError = (err) => logger.warn({ err }, 'Cannot write the event log');
  await followPolicy(db, home, settings.policy, logger);
  const { runner } = local;
  if (runner)
    await keepToken(
      db,
      home.path('runner.token'),
      async (tx) => (await findRunner(tx, runner)) ?? addRunner(tx, runner),
    );

  const target = temporalTarget(local.temporal);
  const { namespace } = target;
  const hub = await registerHub(db, home, settings, local.temporal === 'external' ? target.options.address : undefined);
  const connection = await connectToTemporal(target);
  const temporal = new Client({ connection, namespace });
  const ownNamespace = new Namespace(db, connection, temporal, {
    seconds: settings.temporal_retention,
    enforce: local.temporal !== 'external',
  });
  await followEarlierStep(db);
  await completeBatches(db);
  await ownNamespace.prepare();
  const health = new HealthMonitor(db, temporal, ownNamespace, logger);

  // The API starts before any workflow runs, so that no runner is marked as away merely because it could not connect.
  const certificates = await certificatesOf(db, home, settings);
  const stopping = new AbortController();
  const outboxRelay = new OutboxRelay(
    db,
    { deliver: (message) => deliver(temporal, message), caughtUp: (workflowId) => caughtUp(temporal, workflowId) },
    logger,
  );
  const api = createApi(store, logger, {
    version: VERSION,
    namespace,
    authority: certificates.authority.cert,
    temporalUi: settings.temporal_ui_url,
    certifyRunner: (uuid) => newRunnerCredentials(certificates.authority, uuid),
    whyNotReady: () => health.whyNotReady(),
    ownAddress: hub ? '127.0.0.1' : new URL(publicUrls(settings)[0] ?? local.url).hostname,
    url: String(publicUrls(settings)[0]),
    workflowsUrl: local.temporalUi && `${local.temporalUi.replace(/\/$/, '')}/namespaces/${namespace}/workflows`,
    apps: {
      url: settings.app_url,
      ports: settings.app_ports === 'off' ? undefined : { ...settings.app_ports, host: settings.listen.host },
    },
    ...workflowCalls(temporal),
    afterBatch: batchSatisfier(store, outboxRelay, logger, stopping.signal),
  });
  guardReserve(api, reserve);
  // The proxy does not retry calls, since a runner retries its own.
  const temporalProxy = createTemporalProxy(db, Connection.lazy({ ...target.options, interceptors: [] }), namespace);
  const closeConnections = alsoServeTls(api.server, certificates, temporalProxy);
  serveTemporalToAdmins(db);
  // Read by the workflows' thread, as `scripts/lib/bundles.js` builds it.
  if (settings.log_level === 'debug') process.env.KEEP_WORKFLOW_STACKS = 'true';
  // The worker shares the client's connection, so a new workflow's first task comes back with the reply to its start.
  const worker = await Worker.create({
    connection,
    namespace,
    taskQueue: CONTROL_QUEUE,
    workflowBundle: { codePath: WORKFLOW_BUNDLE },
    activities: controlActivities(store, temporal),
    interceptors: { activity: [reportingReads(outboxRelay)] },
    ...WORKFLOW_OPTIONS,
  });
  const workers = [worker, await createSender(store, settings, { connection, namespace })];
  if (hub)
    workers.push(
      await Worker.create({ connection, namespace, taskQueue: hubQueue(hub), activities: hubActivities(store) }),
    );
  await outboxRelay.start();
  await api.listen(settings.listen);
  await advertise(db, publicUrls(settings));
  const running = Promise.all(workers.map((each) => each.run()));
  await onceUp('cannot create the schedules in Temporal', () => ensureSchedules(temporal));
  void health.run(stopping.signal);
  void keepTime(db, logger, stopping.signal);

  return {
    running,
    async stop() {
      stopping.abort();
      closeConnections();
      await api.close();
      await outboxRelay.stop();
      for (const each of workers) each.shutdown();
      await running;
      await store.events.written;
      await db.close();
    },
  };
}

/** Makes sure that a file holds a valid token for this owner. Deleting the file and restarting gives a new token. */
async function keepToken(db: Database, file: string, owner: (tx: Writer) => Promise<{ uuid: string }>): Promise<void> {
  const kept = (await readFile(file, 'utf8').catch(ignoreMissing))?.trim() ?? '';
  const fresh = await db.write(async (tx) => {
    const { uuid } = await owner(tx);
    return (await authenticate(tx, kept))?.uuid === uuid ? undefined : issueToken(tx, uuid);
  });
  if (fresh) await writeSecret(file, `${fresh}\n`);
}

async function sourcesOf(
  home: Home,
  storage: string,
  { image_folder }: Settings,
  localRunner: string | undefined,
): Promise<Sources> {
  const tarballs = image_folder && new Tarballs(image_folder);
  const sources = {
    git: new Mirrors(join(storage, 'git')),
    ...(tarballs && { findTarball: (name: string) => tarballs.find(name) }),
  };
  if (!localRunner) return sources;
  const images = new Images(await DockerEngine.find(), home.path('runner', 'pulled'));
  return { ...sources, localImages: { runner: localRunner, find: (name) => images.find(name) } };
}

/** The certificate authority is in the database, so that all control processes of a cluster share it. */
async function certificatesOf(db: Database, home: Home, settings: Settings): Promise<Certificates> {
  const authority = JSON.parse(
    await lastingSetting(db.sql, 'authority', JSON.stringify(await newAuthority())),
  ) as Credentials;
  await writeFile(home.path('ca.crt'), authority.cert);
  const { tls_certificate, tls_key } = settings;
  const site =
    tls_certificate && tls_key
      ? { cert: await readFile(tls_certificate, 'utf8'), key: await readFile(tls_key, 'utf8') }
      : undefined;
  const appNames = settings.app_url ? [`*.${new URL(settings.app_url).hostname}`] : [];
  return { authority, own: await newServerCredentials(authority, settings.listen.host, appNames), site };
}
