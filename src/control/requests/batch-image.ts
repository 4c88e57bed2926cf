import type { Image } from '../../model/images/image.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import type { Reader } from '../../store/database.js';
import { fixedQuery } from '../../store/query-by-key.js';
import type { RequestRow } from '../../store/tables.js';

/** A batch's workflows start in order, so its first requests are the ones that have asked. */
const MAX_SEARCHED = 20;

type Needs = Pick<RequestRow, 'container_image' | 'runtime_constraints' | 'scheduling_parameters'>;

/** The needs decide which runner is asked, and so the image's platform. */
const keyOf = ({ container_image, runtime_constraints, scheduling_parameters }: Needs) =>
  canonicalJson([container_image, runtime_constraints, scheduling_parameters]);

const firstOfBatch = fixedQuery((sql, batchUuid: string) =>
  sql
    .selectFrom('container_requests')
    .select(['container_image', 'runtime_constraints', 'scheduling_parameters', 'resolved_image'])
    .where('batch_uuid', '=', batchUuid)
    .orderBy('created_at')
    .limit(MAX_SEARCHED),
);

/**
 * What a runner has already said that the tag means, for a like request of the same batch. A request that waits for
 * something asks for itself, since the tag may be meant to move meanwhile.
 */
export async function imageOfBatch(db: Reader, row: RequestRow): Promise<Image | undefined> {
  if (!row.batch_uuid || row.after.length > 0 || row.not_before || row.modified_at !== row.created_at) return undefined;
  const first = await firstOfBatch(db, row.batch_uuid);
  const key = keyOf(row);
  return (
    first.find((other) => other.resolved_image?.source.kind === 'docker' && keyOf(other) === key)?.resolved_image ??
    undefined
  );
}
