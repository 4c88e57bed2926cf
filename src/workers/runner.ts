import { chmod, mkdir, readFile } from 'node:fs/promises';
import { Worker } from '@temporalio/worker';
import { runnerActivities } from '../activities/runner/index.js';
import { Home } from '../client/home.js';
import { Http } from '../client/http.js';
import { RunnerApi } from '../client/runner-api.js';
import { Containers } from '../host/docker/containers.js';
import { Engine } from '../host/docker/engine.js';
import { Images } from '../host/docker/images.js';
import { Networks } from '../host/docker/network.js';
import { CollectionCache } from '../host/files/cache.js';
import { hasArvMount } from '../host/files/keep-mount.js';
import { isOnSsd } from '../host/files/usage.js';
import { FEATURES } from '../model/needs.js';
import { runnerQueue } from '../workflows/definitions.js';
import { startLogging } from './logging.js';
import { type Launch, type Service, serve } from './service.js';
import { connectToTemporal, NAMESPACE } from './temporal-connection.js';

/** The scheduler bounds the jobs. Each holds a slot for as long as it runs, and a kill must never wait for one. */
const ACTIVITY_SLOTS = 10_000;

serve('berth runner', startRunner);

async function startRunner({ settings, temporalAddress, url, ...launch }: Launch): Promise<Service> {
  startLogging('runner', settings.log_level);
  const home = new Home(launch.home);
  // Jobs' folders are open to every user of a container. This one keeps the host's users out of them.
  await mkdir(home.path('runner', 'jobs'), { recursive: true });
  await chmod(home.path('runner'), 0o700);

  const token = (await readFile(home.path('runner.token'), 'utf8')).trim();
  const api = new RunnerApi(new Http({ url, token }));
  const engine = await Engine.find();
  const cache = await CollectionCache.open(home.path('runner', 'cache'), settings.runner_cache_size);
  const connection = await connectToTemporal(temporalAddress);
  const features = [
    ...((settings.runner_ssd ?? (await isOnSsd(home.path('runner')))) ? [FEATURES.ssd] : []),
    ...((await hasArvMount()) ? [FEATURES.keep] : []),
  ];
  const identity = await api.report({
    vcpus: settings.runner_vcpus,
    ram: settings.runner_ram,
    features,
    partitions: settings.runner_partitions,
  });

  const worker = await Worker.create({
    connection,
    namespace: NAMESPACE,
    taskQueue: runnerQueue(identity.name),
    activities: runnerActivities({
      identity,
      api,
      engine,
      cache,
      images: new Images(engine, home.path('runner', 'pulled')),
      containers: new Containers(engine),
      networks: new Networks(engine),
      jobsFolder: home.path('runner', 'jobs'),
    }),
    maxConcurrentActivityTaskExecutions: ACTIVITY_SLOTS,
    // A cancel travels on the reply to a heartbeat.
    maxHeartbeatThrottleInterval: '3s',
  });
  const running = worker.run();
  return {
    running,
    async stop() {
      worker.shutdown();
      await running;
    },
  };
}
