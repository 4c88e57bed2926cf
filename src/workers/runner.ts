import { existsSync } from 'node:fs';
import { chmod, mkdir, readdir, readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from '@temporalio/worker';
import type { Logger } from 'pino';
import { cleanUp } from '../activities/runner/clean-up.js';
import { DiskWatch } from '../activities/runner/disk-watch.js';
import type { RunnerHost } from '../activities/runner/host.js';
import { runnerActivities } from '../activities/runner/index.js';
import { currentReport } from '../activities/runner/report.js';
import { answerDialBacks } from '../activities/runner/sessions.js';
import { ContainerMutex } from '../activities/runner/step.js';
import { AuthenticationError } from '../client/errors.js';
import { Http } from '../client/http.js';
import { type Connection, Home, TEMPORAL_PROXY_NAME } from '../client/local/home.js';
import { RunnerApi } from '../client/runner/api.js';
import { FreezableContainers } from '../host/checkpoints/freezing.js';
import { Disks } from '../host/disks/disks.js';
import { DockerEngine } from '../host/docker/engine.js';
import { Images } from '../host/docker/images.js';
import { ContainerInventory } from '../host/docker/inventory.js';
import { LogShim } from '../host/docker/log-shim.js';
import { Networks } from '../host/docker/network.js';
import { CollectionCache } from '../host/files/cache.js';
import { Tools } from '../host/files/tools.js';
import { DeviceAccess } from '../host/gpu/device-access.js';
import { Gpus } from '../host/gpu/gpus.js';
import { Spoke } from '../host/network/spoke.js';
import { Tunnels } from '../host/tunnel/tunnels.js';
import { CONTACT_MS } from '../model/runners/heartbeat.js';
import type { Settings } from '../model/site/settings.js';
import { runnerQueue } from '../workflows/definitions.js';
import { startLogging } from './logging.js';
import { type Launch, type Service, serve } from './process.js';
import { agentFor } from './runner/agent.js';
import { ControlPresence } from './runner/control-presence.js';
import { hostFoldersOf } from './runner/host-folders.js';
import {
  type Membership,
  reachControl,
  readMembership,
  saveMembership,
  untilControlAnswers,
} from './runner/membership.js';
import { offerOf } from './runner/offer.js';
import { UnmanagedWatcher } from './runner/unmanaged-watcher.js';
import { serveWrapper, wrapperSocketOf } from './runner/wrapper-socket.js';
import { connectToTemporal, type TemporalTarget, temporalTarget } from './temporal-connection.js';

/**
 * Effectively unlimited, since the scheduler bounds the jobs. Each job holds a slot while it runs, and a kill must
 * never wait for a slot.
 */
const ACTIVITY_SLOTS = 10_000;
/** Temporal renews each long poll every minute, through the control process. With two, one is always open. */
const POLLS = 2;

serve('berth runner', startRunner);

async function startRunner({ settings, local, ...launch }: Launch): Promise<Service> {
  let presence: ControlPresence | undefined;
  const logger = startLogging('runner', settings.log_level, () => presence?.isAbsent());
  const home = new Home(launch.home);
  const control = local
    ? { url: local.url, token: (await readFile(home.path('runner.token'), 'utf8')).trim() }
    : await untilControlAnswers(home, (why) => logger.warn(`Waiting for the control host: ${why}`));
  const parts = await hostParts(home, settings, new RunnerApi(new Http(control, agentFor(control))), logger);
  const welcome = await parts.api.report(await currentReport(parts), true).catch(async (error) => {
    if (!(error instanceof AuthenticationError)) throw error;
    await parts.spoke.leave();
    throw new Error('this runner has been removed from its cluster; join again with a new token');
  });
  const host = { ...parts, identity: { uuid: welcome.uuid, name: welcome.name } };

  const closeSocket = await watchUnmanaged(host, home, settings, logger);
  const worker = await Worker.create({
    connection: await connectToTemporal(
      local ? temporalTarget(local.temporal) : throughProxy(control, welcome.namespace),
    ),
    namespace: welcome.namespace,
    taskQueue: runnerQueue(welcome.name),
    activities: runnerActivities(host),
    maxConcurrentActivityTaskExecutions: ACTIVITY_SLOTS,
    maxConcurrentActivityTaskPolls: POLLS,
    // Activities pace their own heartbeats. Cancellation arrives in a heartbeat's reply, so the throttle is kept short.
    maxHeartbeatThrottleInterval: '2s',
  });
  if (!local) presence = new ControlPresence(control, logger);
  const running = worker.run();
  const stopping = new AbortController();
  void answerDialBacks(host, stopping.signal);
  await host.api.untilPresent();
  return {
    running: Promise.all([running, presence && monitorControl(host, home, control, presence, logger)]),
    async stop() {
      stopping.abort();
      closeSocket?.();
      worker.shutdown();
      await running;
    },
  };
}

async function hostParts(
  home: Home,
  settings: Settings,
  api: RunnerApi,
  logger: Logger,
): Promise<Omit<RunnerHost, 'identity'>> {
  // Jobs' folders are open to every user inside a container. This parent folder keeps the host's users out of them.
  const jobsFolder = home.path('runner', 'jobs');
  await mkdir(jobsFolder, { recursive: true });
  await chmod(home.path('runner'), 0o700);
  const engine = await DockerEngine.find();
  const containers = new FreezableContainers(engine, home.path('runner', 'frozen'));
  // If Docker is down, the retry of the interrupted saving thaws the job.
  await containers.thawAll().catch(() => {});
  const gpus = new Gpus();
  await gpus.refresh();
  const missing = settings.runner_infiniband.find((path) => !existsSync(path));
  if (missing) throw new Error(`runner_infiniband: ${missing} does not exist`);
  const folders = await hostFoldersOf(settings);
  const roots = settings.host_roots;
  const tools = new Tools(home.path('runner', 'tools'));
  if ((await readdir(jobsFolder)).length === 0) await tools.removeOthers();
  const minFreeSpace = settings.runner_min_free;
  const layersRecord = home.path('runner', 'layers');
  const onHidden = (path: string) => logger.warn(`The disk at ${path} is not watched: this user may not reach it`);
  const disks = await Disks.open(engine, { jobsFolder, folders, roots, minFreeSpace, layersRecord, onHidden });
  return {
    api,
    engine,
    jobsFolder,
    folders,
    roots,
    tools,
    offer: await offerOf(settings, jobsFolder, folders),
    privileged: settings.runner_privileged,
    minFreeSpace,
    running: new Map(),
    diskWatch: new DiskWatch(disks, (err) => logger.warn({ err }, 'The disks cannot be checked')),
    cache: await CollectionCache.open(home.path('runner', 'cache'), settings.runner_cache_size),
    images: new Images(engine, home.path('runner', 'pulled')),
    logShim: new LogShim(engine),
    containers,
    savings: new ContainerMutex(),
    tunnels: new Tunnels(engine, containers),
    networks: new Networks(engine),
    spoke: new Spoke(engine),
    gpus,
    deviceAccess: new DeviceAccess(engine, settings.runner_infiniband),
    inventory: new ContainerInventory(engine),
  };
}

/**
 * Watches Docker for unmanaged containers, if the machine has GPUs or the settings ask for it. Returns a function that
 * closes the wrapper's socket.
 */
async function watchUnmanaged(
  host: RunnerHost,
  home: Home,
  settings: Settings,
  logger: Logger,
): Promise<(() => void) | undefined> {
  if (!host.gpus.isInstalled && !settings.wrapper_socket && !settings.ownership_file) return undefined;
  const files = {
    bookings: home.path('runner', 'bookings.json'),
    owners: settings.ownership_file ?? home.path('opa', 'container-owners.json'),
  };
  const watch = new UnmanagedWatcher(host, files, logger);
  await watch.start(settings.gpu_check_time * 1000);
  return serveWrapper(host, watch, await wrapperSocketOf(settings)).catch(
    (err) => void logger.warn({ err }, 'The Docker wrapper cannot be served; set wrapper_socket'),
  );
}

function throughProxy({ url, ca = '', cert = '', key = '' }: Connection, namespace: string): TemporalTarget {
  const { hostname, port } = new URL(url);
  const clientCertPair = { crt: Buffer.from(cert), key: Buffer.from(key) };
  const tls = { serverNameOverride: TEMPORAL_PROXY_NAME, serverRootCACertificate: Buffer.from(ca), clientCertPair };
  return { namespace, options: { address: `${hostname}:${port || 443}`, tls } };
}

/**
 * Detects what a remote runner cannot learn through Temporal: that the runner has been removed, or that its control
 * process is gone and another answers. In the second case the runner exits and its supervisor restarts it. Jobs keep
 * running.
 */
async function monitorControl(
  host: RunnerHost,
  home: Home,
  { url }: Connection,
  presence: ControlPresence,
  logger: Logger,
): Promise<void> {
  let gapMs = CONTACT_MS;
  for (let membership: Membership = readMembership(home); ; await sleep(gapMs)) {
    try {
      gapMs = CONTACT_MS;
      const { urls, contact_ms = CONTACT_MS } = await host.api.welcome(AbortSignal.timeout(CONTACT_MS));
      gapMs = contact_ms;
      presence.noteAnswer();
      const known = [...new Set([url, ...urls])];
      if (known.join() === membership.urls.join()) continue;
      membership = { ...membership, urls: known };
      await saveMembership(home, membership);
    } catch (error) {
      if (error instanceof AuthenticationError) return leave(host, logger);
      if (!(await presence.isAbsent())) continue;
      const other = await reachControl(membership).catch(() => undefined);
      const isOwnGone =
        other && other.url !== url && !(await reachControl({ ...membership, urls: [url] }).catch(() => undefined));
      if (isOwnGone) throw new Error(`${url} does not answer, and ${other.url} does`);
    }
  }
}

async function leave(host: RunnerHost, logger: Logger): Promise<void> {
  logger.error('This runner has been removed from its cluster. It removes its jobs, and stops.');
  for (const uuid of await host.containers.ofRunner(host.identity.uuid))
    await cleanUp(host, uuid).catch((err) => logger.warn({ err, uuid }, 'A container stays'));
  await host.spoke.leave();
  process.kill(process.ppid, 'SIGTERM');
}
