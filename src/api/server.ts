import type { IncomingMessage } from 'node:http';
import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import Fastify, { type FastifyBaseLogger, LogController } from 'fastify';
import { jsonSchemaTransform, type ZodTypeProvider } from 'fastify-type-provider-zod';
import type { z } from 'zod';
import { MAX_BODY_BYTES } from '../model/records/listing.js';
import type { Store } from '../store/store.js';
import { type App, type Operations, validatorOf } from './app.js';
import { serveApps } from './apps/gateway.js';
import { isWebSocket } from './apps/headers.js';
import { AppOrigins } from './apps/origins.js';
import { requireTokens } from './auth.js';
import { overrideMethod, parseBodiesAsJson, readOverriddenQuery } from './bodies.js';
import { budgetBodies } from './body-budget.js';
import { dialBackRoutes } from './dial-backs.js';
import { answerErrors } from './errors.js';
import { limitRate } from './rate-limit.js';
import { adminRoutes } from './routes/admin.js';
import { appLinkRoutes } from './routes/app-links.js';
import { batchRoutes } from './routes/batches.js';
import { blockRoutes } from './routes/blocks.js';
import { collectionRoutes } from './routes/collections.js';
import { containerRoutes } from './routes/containers.js';
import { curveRoutes } from './routes/curves.js';
import { dashboardRoutes } from './routes/dashboard.js';
import { dashboardFileRoutes } from './routes/dashboard-files.js';
import { dataSetRoutes } from './routes/data-sets.js';
import { discoveryRoutes } from './routes/discovery.js';
import { imageRoutes } from './routes/images.js';
import { jobListRoutes } from './routes/job-list.js';
import { jobRoutes } from './routes/jobs.js';
import { linkRoutes } from './routes/links.js';
import { monitoringRoutes } from './routes/monitoring.js';
import { networkRoutes } from './routes/network.js';
import { notificationRoutes } from './routes/notifications.js';
import { numberRoutes } from './routes/numbers.js';
import { requestRoutes } from './routes/requests.js';
import { runnerRoutes } from './routes/runner.js';
import { runnerResultRoutes } from './routes/runner-results.js';
import { runnersRoutes } from './routes/runners.js';
import { sessionRoutes } from './routes/sessions.js';
import { sharingRoutes, unmanagedRoutes } from './routes/sharing.js';
import { storageRoutes } from './routes/storage.js';
import { temporalUiRoutes } from './routes/temporal-ui.js';
import { terminalRoutes } from './routes/terminal.js';
import { timelineRoutes } from './routes/timeline.js';
import { userRoutes } from './routes/users.js';
import { workspaceRoutes } from './routes/workspaces.js';
import { takeTurns } from './turns.js';
import { OwnUpgradesOnly, routeUpgrades } from './upgrades.js';

const ROUTES = [
  requestRoutes,
  jobRoutes,
  batchRoutes,
  numberRoutes,
  notificationRoutes,
  containerRoutes,
  collectionRoutes,
  blockRoutes,
  userRoutes,
  linkRoutes,
  adminRoutes,
  dataSetRoutes,
  storageRoutes,
  discoveryRoutes,
  imageRoutes,
  runnersRoutes,
  runnerRoutes,
  runnerResultRoutes,
  networkRoutes,
  workspaceRoutes,
  sessionRoutes,
  dialBackRoutes,
  dashboardRoutes,
  dashboardFileRoutes,
  jobListRoutes,
  curveRoutes,
  timelineRoutes,
  terminalRoutes,
  sharingRoutes,
  unmanagedRoutes,
  monitoringRoutes,
  temporalUiRoutes,
];

/** The routes are added when the server is made ready, so a caller can still add hooks. */
export function createApi(store: Store, logger: FastifyBaseLogger, operations: Operations): App {
  const origins = new AppOrigins(store.db, operations.apps ?? {}, () => app.server);
  class ApiRequest extends OwnUpgradesOnly {
    override get upgrade(): boolean {
      return origins.owns(this) ? isWebSocket(this.headers) : super.upgrade;
    }

    override set upgrade(_: boolean) {}
  }
  const app: App = Fastify({
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    http: { IncomingMessage: ApiRequest as typeof IncomingMessage },
    bodyLimit: MAX_BODY_BYTES,
    // Long polls and followed logs would hold up a shutdown, and their clients reconnect anyway.
    forceCloseConnections: true,
    // The router would refuse some paths that an app may accept.
    rewriteUrl: (request) => (origins.owns(request) ? '/' : overrideMethod(request)),
    routerOptions: { maxParamLength: 512 },
  }).withTypeProvider<ZodTypeProvider>();

  app.setValidatorCompiler<z.ZodType>(({ schema }) => validatorOf(schema));
  // Reply schemas are only for the OpenAPI document. The views in `control` already hold only public fields.
  app.setSerializerCompiler(() => (value) => JSON.stringify(value));
  serveApps(app, store, operations, origins);
  parseBodiesAsJson(app);
  budgetBodies(app);
  answerErrors(app);
  routeUpgrades(app);
  requireTokens(app, store.db);
  limitRate(app, store.db.policy.callsPerSecond);
  app.addHook('preValidation', readOverriddenQuery);
  takeTurns(app, store.db);

  app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Berth', version: operations.version },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
      security: [{ token: [] }],
    },
    transform: jsonSchemaTransform,
  });
  app.register(swaggerUi, { routePrefix: '/docs' });
  app.register(async (scope: App) => {
    scope.get('/openapi.json', { schema: { hide: true } }, () => app.swagger());
  });
  for (const routes of ROUTES) app.register(async (scope: App) => routes(scope, store, operations));
  app.register(async (scope: App) => appLinkRoutes(scope, store, origins));
  return app;
}
