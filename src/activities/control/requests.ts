import { z } from 'zod';
import { couldHold } from '../../model/fit.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { newRequestSchema } from '../../model/request.js';
import { canonicalJson } from '../../model/reuse.js';
import type { Command, Fetched, RequestProgress, RequestStep } from '../../model/steering.js';
import { validate } from '../../model/validation.js';
import type { Writer } from '../../store/database.js';
import { type FoundImage, findImage } from '../../store/images.js';
import { gitMountsOf, resolveGit } from '../../store/repositories.js';
import { admitRequest } from '../../store/requests/admit.js';
import { needsOfRequest } from '../../store/requests/check.js';
import { prepareRequest } from '../../store/requests/prepare.js';
import { requestProgress, waitStep } from '../../store/requests/progress.js';
import { finalize } from '../../store/requests/results.js';
import { needsContainer, reviewRequest } from '../../store/requests/review.js';
import { loadRequest, updateRequest } from '../../store/requests/rows.js';
import { satisfyRequest } from '../../store/requests/satisfy.js';
import { steerRequest } from '../../store/requests/steer.js';
import { noteContents } from '../../store/runners/contents.js';
import { knownRunners } from '../../store/runners/records.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { FIRST_ADMIN, getUser } from '../../store/users.js';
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

  async function imageFor(
    row: RequestRow,
    fetched: Fetched | undefined,
  ): Promise<FoundImage | Extract<Fetched, { failure: unknown }>> {
    if (fetched && 'failure' in fetched) return fetched;
    if (row.resolved_image) return { image: row.resolved_image };
    // A draft may have been given another image during the fetch.
    const source = fetched && 'image' in fetched && fetched.image.source;
    if (source && source.kind === 'docker' && source.name === row.container_image) return fetched;
    return findImage(store, await getUser(db, row.owner_uuid), row.container_image).catch((error) => {
      if (!(error instanceof Refusal)) throw error;
      return { failure: { kind: 'image' as const, message: error.message } };
    });
  }

  return {
    /** Stores a request that was given inline, and returns its uuid. */
    admitRequest: (input: unknown): Promise<string> =>
      failingForGood(async () => {
        const { request: sent, owner: name, workflowId, key } = validate(inlineSchema, input);
        if (Object.keys(sent.secret_mounts ?? {}).length > 0) {
          throw invalid("secret_mounts: an inline request is in its workflow's history, so it cannot hold secrets");
        }
        const request = { state: 'Committed' as const, ...sent };
        const owner = await getUser(db, name);
        const how = { ...(await prepareRequest(store, owner, request)), workflowId, idempotencyKey: key };
        return (await db.write((tx) => admitRequest(tx, owner, request, how))).uuid;
      }),

    /** `fetched` is how the fetch ended, if an earlier call asked for one. */
    satisfyRequest: (uuid: string, fetched?: Fetched): Promise<RequestProgress> =>
      failingForGood(async () => {
        const before = await loadRequest(db, uuid);
        const found = needsContainer(db, before) ? await imageFor(before, fetched) : undefined;
        return db.write(async (tx) => {
          const row = await reviewRequest(tx, await loadRequest(tx, uuid));
          if (!found || !needsContainer(tx, row) || row.container_image !== before.container_image)
            return requestProgress(tx, row);
          if ('failure' in found) return requestProgress(tx, await finalize(tx, row, 'failed', found.failure));
          if ('obstacle' in found) return askForImage(tx, row, found.obstacle);
          if (found.runner) await noteContents(tx, found.runner, [found.image.id]);
          if (!row.resolved_git && gitMountsOf(row.mounts).length > 0) {
            return waitFor(
              tx,
              await updateRequest(tx, row, { resolved_image: found.image }),
              'fetching its git repositories',
              { next: 'fetch repositories', until: null },
            );
          }
          return requestProgress(tx, await reviewRequest(tx, await satisfyRequest(tx, row, found.image)));
        });
      }),

    /** A first fetch can take long, so unlike the others this is not run as a local activity. */
    fetchRepositories: (uuid: string): Promise<Fetched> =>
      withHeartbeat(async (signal) => {
        const { mounts } = await loadRequest(db, uuid);
        try {
          const resolved_git = await resolveGit(store, mounts, signal);
          await db.write(async (tx) => {
            const row = await loadRequest(tx, uuid);
            if (canonicalJson(row.mounts) === canonicalJson(mounts)) await updateRequest(tx, row, { resolved_git });
          });
          return { repositories: true };
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
          return { failure: { kind: 'mount', message: error.message } };
        }
      }),

    reviewRequest: (uuid: string): Promise<RequestProgress> =>
      db.write(async (tx) => requestProgress(tx, await reviewRequest(tx, await loadRequest(tx, uuid)))),

    steerRequest: (uuid: string, commands: Command[]): Promise<RequestProgress> =>
      failingForGood(() =>
        db.write(async (tx) => {
          let row = await loadRequest(tx, uuid);
          for (const command of commands) row = await steerRequest(tx, row, command);
          return requestProgress(tx, await reviewRequest(tx, row));
        }),
      ),
  };
}

async function askForImage(tx: Writer, row: RequestRow, obstacle: string | undefined): Promise<RequestProgress> {
  // Always the same runner while it is there, so that a tag keeps one meaning for one kind of job.
  const candidates = (await knownRunners(tx)).filter(({ presence }) => presence !== 'lost');
  const able = candidates.filter((runner) => couldHold(runner, needsOfRequest(tx, row)));
  const runner = able.find(({ closed }) => !closed) ?? able[0] ?? candidates[0];
  if (!runner) return waitFor(tx, row, 'waiting for a runner to join', { next: 'wait', until: null, timer: 'Expiry' });
  const { container_image: image } = row;
  return waitFor(
    tx,
    row,
    obstacle ??
      (row.waiting_reason?.startsWith('fetching the image') ? row.waiting_reason : `fetching the image ${image}`),
    {
      next: 'fetch image',
      image,
      runner: runner.name,
      until: null,
    },
  );
}

/** The step lasts at most until the request expires. */
async function waitFor(
  tx: Writer,
  row: RequestRow,
  reason: string,
  step: Extract<RequestStep, { until: unknown }>,
): Promise<RequestProgress> {
  const waiting = reason === row.waiting_reason ? row : await updateRequest(tx, row, { waiting_reason: reason });
  return requestProgress(tx, waiting, { ...step, until: waitStep(tx, { ...waiting, retry_at: null }).until });
}
