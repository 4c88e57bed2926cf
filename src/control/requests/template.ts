import type { Template } from '../../model/records/resubmission.js';
import { dependenciesOf } from '../../model/requests/graph.js';
import { type NewRequest, REQUEST_DEFAULTS } from '../../model/requests/request.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import { DEFAULT_PRIORITY } from '../../model/requests/states.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import type { Actor } from '../users/users.js';

/** These say where the original stands or whom it belongs to, and not what to run. */
const NOT_COPIED = ['state', 'container_uuid', 'requesting_container_uuid', 'owner_uuid'];

/** The request as its user wrote it. Unlike a rerun, it names its image and inputs as the original did. */
export function templateOf(db: Reader, actor: Actor, row: RequestRow): Template {
  const now = db.now();
  const unlessPast = (time: string | null) => (time && time > now ? time : null);
  const mounted = new Set(dependenciesOf({ after: [], mounts: row.mounts }));
  const { terminal, ...runtime_constraints } = row.runtime_constraints;
  const fields: Record<string, unknown> = {
    ...row,
    runtime_constraints,
    // A cancel leaves the priority at 0, which would hold the new request.
    priority: row.priority === DEFAULT_PRIORITY ? null : row.priority || null,
    expires_at: unlessPast(row.expires_at),
    not_before: unlessPast(row.not_before),
    after: row.after.filter((uuid) => !mounted.has(uuid)),
  };
  const changed = Object.entries(REQUEST_DEFAULTS)
    .filter(([name]) => name in fields && !NOT_COPIED.includes(name))
    .filter(([name, byDefault]) => canonicalJson(fields[name]) !== canonicalJson(byDefault))
    .map(([name]) => [name, fields[name]]);
  const notices = [
    row.secrets_digest &&
      'The original had secret_mounts, which Berth does not keep. Give them again if the job needs them.',
    row.owner_uuid !== actor.uuid && "The original is another user's. The new job is yours, and runs with your access.",
    row.node_count && `The original was one of ${row.node_count} nodes. The new job runs alone.`,
    row.job_number && "The original came from Slurm's commands. The new job has no number, and waits for none.",
    row.workspace_uuid && 'The original ran a workspace. The new job is a plain one.',
    row.reserved_address && 'The original had a reserved address, which the new job does not get.',
    row.resume_from && 'The original went on from a checkpoint. The new job starts from the beginning.',
    terminal && 'The original had a terminal. The new job has none.',
  ];
  return {
    request: { container_image: row.container_image, ...Object.fromEntries(changed) } as NewRequest,
    notices: notices.filter((notice) => typeof notice === 'string'),
  };
}
