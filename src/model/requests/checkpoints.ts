import { z } from 'zod';
import { enclosingTarget } from '../paths.js';
import { invalid } from '../refusal.js';
import { shown } from '../validation.js';
import type { Scheduling } from './constraints.js';
import type { Mounts } from './mounts.js';
import { isWritable } from './mounts.js';

export const DEFAULT_CHECKPOINT_SECONDS = 600;

/** The round of the saving that follows a container's exit. It comes after every periodic round. */
export const FINAL_ROUND = 2 ** 31 - 1;

/** How many complete rounds of a job are kept. */
const KEPT_ROUNDS = 2;

export const checkpointRecord = z.object({
  collection_uuid: z.string().describe('A collection of its owner, which `get` can fetch.'),
  portable_data_hash: z.string(),
  container_uuid: z.string().describe('The container that saved it.'),
  saved_at: z.string(),
});

export type Checkpoint = z.output<typeof checkpointRecord>;

/** A checkpoint's place among those of its job. A job that is not multi-node has only rank 0. */
export interface Saving {
  attempt: number;
  round: number;
  rank: number;
  portable_data_hash: string;
}

/** The rounds that every node has saved, newest first, each with its checkpoints by rank. */
export function completeRounds<S extends Saving>(savings: readonly S[], nodeCount: number): S[][] {
  const rounds = new Map<string, S[]>();
  for (const saving of savings.toSorted((a, b) => newestFirst(a, b) || a.rank - b.rank)) {
    const key = `${saving.attempt}/${saving.round}`;
    rounds.set(key, [...(rounds.get(key) ?? []), saving]);
  }
  return [...rounds.values()].filter(({ length }) => length === nodeCount);
}

/**
 * The checkpoints that no later attempt can go on from. The newest two complete rounds with different contents stay,
 * and so does each node's newest checkpoint while the other nodes may yet complete its round.
 */
export function obsolete<S extends Saving>(savings: readonly S[], nodeCount: number): S[] {
  const contentOfRound = (round: S[] = []) => round.map(({ portable_data_hash }) => portable_data_hash).join();
  const complete = completeRounds(savings, nodeCount);
  const distinct = complete.filter((round, index) => contentOfRound(round) !== contentOfRound(complete[index - 1]));
  const kept = new Set(distinct.slice(0, KEPT_ROUNDS).flat());
  // A node may be one round ahead of the others, and have saved once more at its exit.
  const newest = complete[0]?.[0];
  const ahead = savings.filter((saving) => !newest || newestFirst(saving, newest) < 0).sort(newestFirst);
  for (const rank of new Set(ahead.map((saving) => saving.rank)))
    for (const saving of ahead.filter((one) => one.rank === rank).slice(0, 2)) kept.add(saving);
  return savings.filter((saving) => !kept.has(saving));
}

const newestFirst = (a: Saving, b: Saving) => b.attempt - a.attempt || b.round - a.round;

/** A checkpoint folder that lies in no writable mount gets a `tmp` mount of its own. */
export function withCheckpointMount(mounts: Mounts, path: string | null): Mounts {
  if (path === null || path in mounts) return mounts;
  const holder = mounts[enclosingTarget(path, new Set(Object.keys(mounts))) ?? ''];
  return holder && isWritable(holder) ? mounts : { ...mounts, [path]: { kind: 'tmp' } };
}

/** Call it with the mounts that `withCheckpointMount` gives. */
export function checkCheckpoint(mounts: Mounts, path: string | null, scheduling: Scheduling): void {
  if (path === null) {
    const orphan = (['requeue', 'checkpoint_every'] as const).find((key) => scheduling[key]);
    if (orphan) throw invalid(`scheduling_parameters.${orphan}: needs a checkpoint_path (--checkpoint)`);
    return;
  }
  const holder = mounts[enclosingTarget(path, new Set(Object.keys(mounts))) ?? ''];
  if (holder?.kind === 'host')
    throw invalid('checkpoint_path: cannot lie in a host folder, which outlasts a job anyway');
  if (!holder || !isWritable(holder))
    throw invalid(`checkpoint_path: ${shown(path)} is a read-only mount, and the job has to write there`);
}
