import { z } from 'zod';
import type { Store } from '../../control/context.js';
import { fetchRepositories, findContainer } from '../../control/requests/find-container.js';
import { requestProgress, reviewRequest } from '../../control/requests/progress.js';
import { reconcileRequest } from '../../control/requests/reconcile.js';
import { loadRequest } from '../../control/requests/rows.js';
import { steerRequest } from '../../control/requests/steer.js';
import { submitRequest } from '../../control/requests/submit.js';
import { FIRST_ADMIN, getUser } from '../../control/users/users.js';
import { invalid } from '../../model/refusal.js';
import type { Command, Fetched, RequestProgress } from '../../model/replay-contract.js';
import { newRequestSchema } from '../../model/requests/request.js';
import { validate } from '../../model/validation.js';
import { withHeartbeat } from '../heartbeat.js';
import { failingForGood } from './refusals.js';

const inlineSchema = z.object({
  request: newRequestSchema,
  owner: z.string().default(FIRST_ADMIN),
  workflowId: z.string(),
  key: z.string(),
});

export function requestActivities(store: Store) {
  const { db } = store;

  return {
    /** Stores a request that was given inline, and returns its uuid. */
    admitRequest: (input: unknown): Promise<string> =>
      failingForGood(async () => {
        const { request: sent, owner: name, workflowId, key } = validate(inlineSchema, input);
        if (Object.keys(sent.secret_mounts ?? {}).length > 0) {
          throw invalid("secret_mounts: an inline request is in its workflow's history, so it cannot hold secrets");
        }
        if (sent.notify?.to?.length)
          throw invalid(
            'notify.to: an inline request is in its workflow\'s history; store them with "berth notify set"',
          );
        const request = { state: 'Committed' as const, ...sent };
        return (await submitRequest(store, await getUser(db, name), request, { workflowId, idempotencyKey: key })).uuid;
      }),

    satisfyRequest: (uuid: string, fetched?: Fetched) => failingForGood(() => findContainer(store, uuid, fetched)),

    /** A first git fetch can be slow, so this runs as a regular activity with heartbeats, and not as a local one. */
    fetchRepositories: (uuid: string) => withHeartbeat((signal) => fetchRepositories(store, uuid, signal)),

    reviewRequest: (uuid: string): Promise<RequestProgress> => reviewRequest(db, uuid),

    steerRequest: (uuid: string, commands: Command[]): Promise<RequestProgress> =>
      failingForGood(() =>
        db.write(async (tx) => {
          let row = await loadRequest(tx, uuid);
          for (const command of commands) row = await steerRequest(tx, row, command);
          return requestProgress(tx, await reconcileRequest(tx, row));
        }),
      ),
  };
}
