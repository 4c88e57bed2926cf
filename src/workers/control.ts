import { readFile, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Client } from '@temporalio/client';
import { Worker } from '@temporalio/worker';
import { controlActivities } from '../activities/control/index.js';
import { createApi } from '../api/server.js';
import { collectGarbage, deliver } from '../client/gateway.js';
import { Home } from '../client/home.js';
import { writeSecret } from '../client/secret.js';
import { Engine } from '../host/docker/engine.js';
import { Images } from '../host/docker/images.js';
import { Mirrors } from '../host/git/mirrors.js';
import { ignoreMissing } from '../model/refusal.js';
import { type Database, lastingSetting, type Writer } from '../store/database.js';
import { addRunner } from '../store/runners.js';
import { sqliteEngine } from '../store/sqlite.js';
import { openStore, type Sources } from '../store/store.js';
import { addUser, authenticate, FIRST_ADMIN, findUser, issueToken } from '../store/users.js';
import { CONTROL_QUEUE } from '../workflows/definitions.js';
import { type Credentials, newAuthority, newServerCredentials } from './certificates.js';
import { Courier } from './courier.js';
import { alsoServeTls, type Certificates } from './listener.js';
import { startLogging } from './logging.js';
import { ensureSchedules } from './schedules.js';
import { type Launch, type Service, serve } from './service.js';
import { policyOf, type Settings } from './settings.js';
import { connectToTemporal, NAMESPACE, prepareNamespace } from './temporal-connection.js';
import { VERSION } from './version.js';

const WORKFLOW_BUNDLE = fileURLToPath(new URL('../workflow-bundle.js', import.meta.url));

serve('berth control', startControl);

/** The API, and the worker that runs the workflows. */
async function startControl({ settings, temporalAddress, localRunner, ...launch }: Launch): Promise<Service> {
  const logger = startLogging('control', settings.log_level);
  const home = new Home(launch.home);
  const store = await openStore(
    sqliteEngine(home.path('berth.db')),
    home.folder,
    policyOf(settings),
    await sourcesOf(home, localRunner),
  );
  const { db } = store;
  await keepToken(
    db,
    home.adminTokenFile,
    async (tx) => (await findUser(tx, FIRST_ADMIN)) ?? addUser(tx, FIRST_ADMIN, true),
  );
  if (localRunner) await keepToken(db, home.path('runner.token'), (tx) => addRunner(tx, localRunner));

  const connection = await connectToTemporal(temporalAddress);
  await prepareNamespace(connection, temporalAddress, settings.temporal_retention);
  const worker = await Worker.create({
    connection,
    namespace: NAMESPACE,
    taskQueue: CONTROL_QUEUE,
    workflowBundle: { codePath: WORKFLOW_BUNDLE },
    activities: controlActivities(store),
    // After a crash, each cached workflow waits this long for the worker that is gone.
    stickyQueueScheduleToStartTimeout: '2s',
    maxCachedWorkflows: 1000,
  });
  const running = worker.run();

  // On the worker's own connection, a new workflow's first task comes back with the reply to its start.
  const temporal = new Client({ connection, namespace: NAMESPACE });
  const courier = new Courier(db, (message) => deliver(temporal, message), logger);
  await courier.start();
  await ensureSchedules(temporal);
  const api = createApi(store, logger, VERSION, { collectGarbage: (dryRun) => collectGarbage(temporal, dryRun) });
  const closeConnections = alsoServeTls(api.server, await certificatesOf(db, home, settings));
  await api.listen(settings.listen);

  return {
    running,
    async stop() {
      closeConnections();
      await api.close();
      await courier.stop();
      worker.shutdown();
      await running;
      await db.close();
    },
  };
}

/** Makes sure that a file holds a working token of this owner's. Deleting the file and restarting gives a new one. */
async function keepToken(db: Database, file: string, owner: (tx: Writer) => Promise<{ uuid: string }>): Promise<void> {
  const kept = (await readFile(file, 'utf8').catch(ignoreMissing))?.trim() ?? '';
  const fresh = await db.write(async (tx) => {
    const { uuid } = await owner(tx);
    return (await authenticate(tx, kept))?.uuid === uuid ? undefined : issueToken(tx, uuid);
  });
  if (fresh) await writeSecret(file, `${fresh}\n`);
}

async function sourcesOf(home: Home, localRunner: string | undefined): Promise<Sources> {
  const git = new Mirrors(home.path('git'));
  if (!localRunner) return { git };
  const images = new Images(await Engine.find(), home.path('runner', 'pulled'));
  return { git, localImages: { runner: localRunner, find: (name) => images.find(name) } };
}

/** The authority is in the database, so that every control process of a cluster has the same. */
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
  return { own: await newServerCredentials(authority, settings.listen.host), site };
}
