import { z } from 'zod';
import { checkpointToRestore, saveCheckpoint } from '../../control/checkpoints/saving.js';
import { markExited, saveOutput, showOutputTrouble, warnOfCheckpoint } from '../../control/containers/exit.js';
import { finishContainer } from '../../control/containers/finish.js';
import { attributesSchema } from '../../model/collections/attributes-schema.js';
import { checkpointIndexSchema } from '../../model/collections/checkpoint-index.js';
import { notFound } from '../../model/refusal.js';
import { FINAL_ROUND } from '../../model/requests/checkpoints.js';
import { shorten } from '../../model/requests/summary.js';
import { text, time } from '../../model/validation.js';
import { signedContent, signedManifest } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { LEASE, leased, leaseParams } from '../lease.js';

/** What a runner calls to hand in what a job has made: its checkpoints, its exit and its output. */
export function runnerResultRoutes(app: App, store: Store): void {
  const { db, blocks } = store;
  const taking = <Body extends z.ZodType>(body: Body) => ({
    config: { access: 'runner' as const },
    schema: { hide: true, params: leaseParams, body },
  });
  const nothing = z.object({});
  const sentence = text.transform((value) => shorten(value, 500));

  app.get(
    `${LEASE}/checkpoint`,
    { config: { access: 'runner' }, schema: { hide: true, params: leaseParams } },
    async (request) => {
      const found = await checkpointToRestore(db, await leased(db, request));
      if (!found) throw notFound('the checkpoint that it was to begin from has been deleted');
      return {
        manifest_text: await signedManifest(found.content, blocks.signer, request.principal.uuid),
        entries: found.entries,
      };
    },
  );

  const checkpoint = z.object({
    round: z.int().min(1).max(FINAL_ROUND),
    saved: z.object({ manifest_text: text, entries: checkpointIndexSchema }).nullable(),
    problem: sentence.nullable(),
  });
  app.put(`${LEASE}/checkpoint`, taking(checkpoint), async (request) => {
    const { round, saved, problem } = request.body;
    const sender = request.principal.uuid;
    const files = saved && {
      round,
      entries: saved.entries,
      content: await signedContent(saved.manifest_text, blocks.signer, sender),
    };
    await db.write(async (tx) => {
      const container = await leased(tx, request);
      if (files) await saveCheckpoint(tx, container, files, sender);
      await warnOfCheckpoint(tx, container, problem);
    });
    return {};
  });

  app.post(`${LEASE}/exited`, taking(nothing), async (request) => {
    await db.writeInGroup(async (tx) => markExited(tx, await leased(tx, request)));
    return {};
  });

  app.put(`${LEASE}/output_trouble`, taking(z.object({ error: sentence })), async (request) => {
    await db.write(async (tx) => showOutputTrouble(tx, await leased(tx, request), request.body.error));
    return {};
  });

  const output = z.object({
    manifest_text: text,
    attributes: attributesSchema.optional(),
    skipped: z
      .array(z.object({ path: sentence, why: sentence }))
      .max(1000)
      .default([]),
    skipped_count: z.int().min(0).default(0),
    kept_count: z.int().min(0).default(0),
  });
  app.put(`${LEASE}/output`, taking(output), async (request) => {
    const { manifest_text, attributes, skipped, skipped_count: skippedCount, kept_count: keptCount } = request.body;
    const sender = request.principal.uuid;
    const content = await signedContent(manifest_text, blocks.signer, sender, attributes);
    const captured = { content, attributes, skipped, skippedCount, keptCount };
    await db.write(async (tx) => saveOutput(tx, await leased(tx, request), captured, sender));
    return { portable_data_hash: content.portable_data_hash };
  });

  const exit = z.object({ code: z.int32(), outOfMemory: z.boolean(), finishedAt: time, logCut: z.boolean() });
  app.post(`${LEASE}/exit`, taking(exit), async (request) => {
    const { output } = await leased(db, request);
    await finishContainer(store, request.params, { exit: request.body, output });
    return {};
  });
}
