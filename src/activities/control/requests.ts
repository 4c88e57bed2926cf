import { ApplicationFailure } from '@temporalio/activity';
import { z } from 'zod';
import type { Image } from '../../model/image.js';
import { messageOf, Refusal } from '../../model/refusal.js';
import { newRequestSchema } from '../../model/request.js';
import type { Command, ImageResult, RequestProgress } from '../../model/steering.js';
import { validate } from '../../model/validation.js';
import type { Writer } from '../../store/database.js';
import { admitRequest } from '../../store/requests/admit.js';
import { requestProgress, waitStep } from '../../store/requests/progress.js';
import { finalize } from '../../store/requests/results.js';
import { needsContainer, reviewRequest } from '../../store/requests/review.js';
import { loadRequest, updateRequest } from '../../store/requests/rows.js';
import { satisfyRequest } from '../../store/requests/satisfy.js';
import { steerRequest } from '../../store/requests/steer.js';
import { noteImage, workingRunners } from '../../store/runners.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { FIRST_ADMIN, getUser } from '../../store/users.js';

/** The Docker daemon of a runner on the control host. Asking it directly saves a trip through that runner's queue. */
export interface LocalImages {
  runner: string;
  find(name: string): Promise<Image | undefined>;
}

type Found = ImageResult | { image: Image; runner?: undefined } | { obstacle: string | undefined };

const inlineSchema = z.object({
  request: newRequestSchema,
  owner: z.string().default(FIRST_ADMIN),
  workflowId: z.string(),
  key: z.string(),
});

export function requestActivities({ db }: Store, localImages: LocalImages | undefined) {
  async function findImage(row: RequestRow): Promise<Found> {
    if (row.resolved_image) return { image: row.resolved_image };
    try {
      const image = await localImages?.find(row.container_image);
      return image && localImages ? { image, runner: localImages.runner } : { obstacle: undefined };
    } catch (error) {
      return { obstacle: messageOf(error) };
    }
  }

  return {
    /** Stores a request that was given inline, and returns its uuid. */
    admitRequest: (input: unknown): Promise<string> =>
      failingForGood(async () => {
        const { request, owner, workflowId, key } = validate(inlineSchema, input);
        const { uuid } = await db.write(async (tx) =>
          admitRequest(
            tx,
            await getUser(tx, owner),
            { state: 'Committed', ...request },
            { workflowId, idempotencyKey: key },
          ),
        );
        return uuid;
      }),

    /** `fetched` is a runner's answer, if an earlier call asked for the image to be fetched. */
    satisfyRequest: (uuid: string, fetched?: ImageResult): Promise<RequestProgress> =>
      failingForGood(async () => {
        const before = await loadRequest(db, uuid);
        const found = fetched ?? (needsContainer(db, before) ? await findImage(before) : undefined);
        return db.write(async (tx) => {
          const row = await reviewRequest(tx, await loadRequest(tx, uuid));
          if (!found || !needsContainer(tx, row)) return requestProgress(tx, row);
          if ('obstacle' in found) return askForImage(tx, row, found.obstacle);
          if ('failure' in found) return requestProgress(tx, await finalize(tx, row, 'failed', found.failure));
          if (found.runner) await noteImage(tx, found.runner, found.image.id);
          return requestProgress(tx, await reviewRequest(tx, await satisfyRequest(tx, row, found.image)));
        });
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
  const [runner] = await workingRunners(tx);
  const reason = runner ? (obstacle ?? `fetching the image ${row.container_image}`) : 'waiting for a runner to join';
  const waiting = reason === row.waiting_reason ? row : await updateRequest(tx, row, { waiting_reason: reason });
  const wait = waitStep(tx, { ...row, retry_at: null });
  const fetch =
    runner && ({ next: 'fetch image', image: row.container_image, runner: runner.name, until: wait.until } as const);
  return requestProgress(tx, waiting, fetch ?? wait);
}

/** A refusal will be the same on every try, so it fails the workflow with its message. */
async function failingForGood<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal ? ApplicationFailure.nonRetryable(error.message, error.kind) : error;
  }
}
