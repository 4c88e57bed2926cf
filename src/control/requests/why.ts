import type { Job } from '../../model/records/records.js';
import type { Explanation } from '../../model/requests/explanation.js';
import { type Difference, differences, mismatches } from '../../model/requests/reuse.js';
import { warningOf } from '../../model/requests/warnings.js';
import { plural } from '../../model/units.js';
import { isDamaged } from '../../store/damage.js';
import type { Reader } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { loadContainer } from '../containers/rows.js';
import { prospectOf } from '../scheduling/why-queued.js';
import { type Actor, getUser } from '../users/users.js';
import { visibleContainers } from '../users/visibility.js';
import { reusableFor } from './assign.js';
import { isForgotten } from './forget.js';
import { computationsOf } from './resolve.js';
import { jobView } from './view.js';
import { withFileDifferences } from './why-files.js';

/** How many of the owner's latest containers are compared, besides those with the same key. */
const RECENT_CONTAINERS = 300;

/**
 * Explains why a request waits, failed or was not reused. Only containers that its owner may read are compared, so
 * nothing of other users is revealed.
 */
export async function explainRequest(store: Store, row: RequestRow, actor?: Actor): Promise<Explanation> {
  const { db } = store;
  const job = await jobView(db, row);
  const { place, expected_start, reasons: ahead } = await prospectOf(db, actor ?? (await ownerOf(db, row)), job);
  const { reasons, nearest } = await explainAttempts(store, row, job);
  return {
    reasons: [describeStatus(job, place), ...ahead, ...reasons],
    nearest,
    ...(expected_start && { expected_start }),
  };
}

async function explainAttempts(store: Store, row: RequestRow, job: Job): Promise<Explanation> {
  const { db } = store;
  const reasons: string[] = [];
  for (const [index, { failure, exit_code }] of job.attempts.slice(0, -1).entries()) {
    reasons.push(
      `Attempt ${index + 1} ended: ${failure?.message ?? (exit_code ? `exit code ${exit_code}` : 'it was given up')}.`,
    );
  }
  const withdrawal = job.container?.warnings.find(({ kind }) => kind === 'forgotten');
  if (withdrawal) reasons.push(`No later job will reuse it: ${withdrawal.message}.`);
  const [first] = job.attempts;
  if (job.attempts.at(-1)?.reused)
    return { reasons: [...reasons, `It reuses container ${job.container_uuid}.`], nearest: null };
  if (!row.use_existing)
    return { reasons: [...reasons, 'It was not reused, because it asks for a new container.'], nearest: null };
  if (!first && !(row.outcome === 'unsatisfied' && row.resolved_image)) return { reasons, nearest: null };

  const own = first && (await loadContainer(db, first.container_uuid));
  const nearest = await nearestTo(db, row, own);
  if (!nearest) return { reasons: [...reasons, 'It was not reused: you have no earlier container.'], nearest: null };
  const { container, differences: found } = nearest;
  const verdict =
    found.length > 0
      ? `differs in ${found.map(({ field }) => field).join(', ')}`
      : `is the same job, but ${await whyUnusable(db, row, container)}`;
  const files = await withFileDifferences(store, await ownerOf(db, row), found);
  return {
    reasons: [
      ...reasons,
      `It was not reused: the nearest earlier container, ${container.uuid}, ${verdict}.`,
      ...files.reasons,
    ],
    nearest: { container_uuid: container.uuid, differences: files.differences },
  };
}

function describeStatus(job: Job, place: number | null): string {
  const { status, failure, container, waiting_reason } = job;
  if (failure) return `It ended ${status}: ${failure.message}.`;
  if (status === 'succeeded') return 'It succeeded.';
  if (status === 'draft') return 'It is a draft, and runs once it is committed.';
  if (status === 'held') return 'It is held at priority 0, and goes on once its priority is raised.';
  if (status === 'paused') return 'It is paused.';
  if (status === 'running' || status === 'starting')
    return `It is ${status} on ${container?.runner}${waiting_reason ? `: ${waiting_reason}` : ''}.`;
  if (container?.state !== 'Queued') return `It has no container yet: ${waiting_reason ?? 'one is being found'}.`;
  const ahead = place === null ? '' : `, with ${plural(place - 1, 'job')} ahead of it`;
  return `It is queued${ahead}: ${waiting_reason ?? 'it is being placed'}.`;
}

async function ownerOf(db: Reader, row: RequestRow) {
  return { ...(await getUser(db, row.owner_uuid)), is_admin: false };
}

async function nearestTo(db: Reader, row: RequestRow, own: ContainerRow | undefined) {
  const computation = own ?? (row.resolved_image && (await computationsOf(db, row, row.resolved_image))[0]);
  if (!computation) return undefined;
  const earlier = visibleContainers(db, await ownerOf(db, row))
    .selectAll()
    .where('created_at', '<', own?.created_at ?? row.modified_at)
    .orderBy('created_at', 'desc');
  const sameKey = own ? await earlier.where('reuse_key', '=', own.reuse_key).limit(1).execute() : [];
  let nearest: { container: ContainerRow; differences: Difference[] } | undefined;
  const recent = await earlier.clearSelect().select('uuid').limit(RECENT_CONTAINERS).execute();
  const slice = new TimeSlice();
  for (const { uuid } of [...sameKey, ...recent]) {
    await slice.yieldIfOver();
    const container = await loadContainer(db, uuid);
    const found = differences(container, computation);
    if (found.length === 0)
      found.push(
        ...mismatches(row, container).map((field) => ({
          field,
          was: valueAt(container, field),
          now: valueAt(row, field),
        })),
      );
    if (!nearest || found.length < nearest.differences.length) nearest = { container, differences: found };
  }
  return nearest;
}

function valueAt(record: object, field: string): unknown {
  return field.split('.').reduce<unknown>((value, key) => (value as Record<string, unknown>)[key], record) ?? null;
}

async function whyUnusable(db: Reader, row: RequestRow, container: ContainerRow): Promise<string> {
  const { failure, exit_code, runtime_status, warnings, stop } = container;
  if (isForgotten(container)) return warningOf('forgotten').message;
  if (failure ?? stop) return String((failure ?? stop)?.message);
  if (exit_code) return `it exited with code ${exit_code}`;
  if (runtime_status.error !== undefined) return 'it reported an error';
  if (warnings.some(({ kind }) => kind === 'out_of_memory')) return String(runtime_status.warning);
  if (warnings.some(({ kind }) => kind === 'output_entry')) return 'its output lacks some entries';
  if (container.tampered) return 'somebody entered it or sent it a signal';
  if (container.signals.length > 0) return 'it was warned of its time limit, and may have ended early';
  for (const part of ['output', 'log'] as const)
    if (container[part] && (await isDamaged(db, container[part]))) return `its ${part} is damaged on the server`;
  const passes = await reusableFor(db, row).select('uuid').where('uuid', '=', container.uuid).executeTakeFirst();
  if (row.filters.length > 0 && !passes) return "the request's filters rule it out";
  return container.pure ? 'its output was gone' : 'it could see more than its inputs, or its output was gone';
}
