import rateLimit from '@fastify/rate-limit';
import { Refusal } from '../model/refusal.js';
import type { App } from './app.js';

const WINDOW_SECONDS = 10;

/**
 * Limits calls per user, or per IP address on public routes. Runners are exempt, since the scheduler bounds their work.
 */
export function limitRate(app: App, perSecond: number): void {
  app.register(rateLimit, {
    max: perSecond * WINDOW_SECONDS,
    timeWindow: WINDOW_SECONDS * 1000,
    keyGenerator: ({ principal, ip }) => principal?.uuid ?? ip,
    allowList: ({ principal }) => principal?.role === 'runner',
    errorResponseBuilder: () =>
      new Refusal('too_fast', `that is more than the limit of ${perSecond} calls a second; try again in a moment`),
  });
}
