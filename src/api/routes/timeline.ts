import pLimit, { type LimitFunction } from 'p-limit';
import { timelineFor } from '../../control/scheduling/timeline.js';
import { timelineQuerySchema, timelineRecord } from '../../model/scheduling/timeline.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

export function timelineRoutes(app: App, { db }: Store): void {
  /** A timeline may take many time slices, so each user has one made at a time. */
  const turns = new Map<string, LimitFunction>();
  app.get(
    '/berth/v1/timeline',
    {
      schema: {
        tags: ['GPUs, limits and usage'],
        summary: 'What ran, runs and is expected to run on each GPU',
        querystring: timelineQuerySchema,
        response: { 200: timelineRecord },
      },
    },
    (request) => {
      const actor = actorOf(request);
      const inTurn = turns.get(actor.uuid) ?? pLimit(1);
      turns.set(actor.uuid, inTurn);
      return inTurn(() => timelineFor(db, actor, request.query));
    },
  );
}
