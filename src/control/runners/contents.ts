import { inBatches, type Reader, type Writer } from '../../store/database.js';

/**
 * Records that a runner has these images or inputs. This is only a hint: the runner checks again before it starts a
 * job.
 */
export async function noteContents(tx: Writer, runner: string, ids: readonly string[]): Promise<void> {
  const used_at = tx.now();
  for (const batch of inBatches(ids))
    await tx.sql
      .insertInto('runner_contents')
      .values(batch.map((content_id) => ({ runner, content_id, used_at })))
      .onConflict((conflict) => conflict.columns(['content_id', 'runner']).doUpdateSet({ used_at }))
      .execute();
}

export async function forgetContent(tx: Writer, runner: string, id: string): Promise<void> {
  await tx.sql.deleteFrom('runner_contents').where('content_id', '=', id).where('runner', '=', runner).execute();
}

export async function holdersOf(db: Reader, ids: readonly string[]): Promise<{ runner: string; content_id: string }[]> {
  const held = [];
  for (const batch of inBatches(ids)) {
    held.push(
      await db.sql
        .selectFrom('runner_contents')
        .select(['runner', 'content_id'])
        .where('content_id', 'in', batch)
        .execute(),
    );
  }
  return held.flat();
}
