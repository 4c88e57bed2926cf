import type { Reserve } from '../store/reserve.js';
import type { App } from './app.js';

/** The routes whose POST adds work or data. Those that steer, end or delete something are not among them. */
const ADDING =
  /\/v1\/(container_requests|collections|batches|workspaces|jobs\/:uuid\/rerun|workspaces\/:id\/snapshot)$/;

/** Refuses new work while the disk of the records is nearly full. */
export function guardReserve(app: App, reserve: Reserve): void {
  app.addHook('preHandler', async ({ method, routeOptions }) => {
    if (method === 'POST' && ADDING.test(routeOptions.url ?? '')) await reserve.claim('request');
  });
}
