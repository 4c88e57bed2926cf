import { publicFields, type Runner, runnerRecord } from '../../model/records/records.js';
import { invalid, notFound } from '../../model/refusal.js';
import type { Presence } from '../../model/replay-contract.js';
import { PROTOCOL, type RunnerReport } from '../../model/runners/assignment.js';
import { FEATURES, fullFoldersIn } from '../../model/scheduling/needs.js';
import type { RunnerState } from '../../model/scheduling/placement.js';
import type { Reader, Writer } from '../../store/database.js';
import { queryByKey, queryOf } from '../../store/query-by-key.js';
import type { RunnerRow } from '../../store/tables.js';
import { gpuHolders } from '../sharing/ledger.js';
import { repaceHeartbeats } from './heartbeats.js';

const runnerByName = queryByKey(['runners'], (sql, name) =>
  sql.selectFrom('runners').selectAll().where('name', '=', name),
);

export async function findRunner(db: Reader, name: string): Promise<RunnerRow | undefined> {
  return (await runnerByName(db, name))[0];
}

export function findRunnerByUuid(db: Reader, uuid: string): Promise<RunnerRow | undefined> {
  return db.sql.selectFrom('runners').selectAll().where('uuid', '=', uuid).executeTakeFirst();
}

export function allRunners(db: Reader): Promise<RunnerRow[]> {
  return db.sql.selectFrom('runners').selectAll().orderBy('name').execute();
}

export async function getRunner(db: Reader, name: string): Promise<RunnerRow> {
  const runner = await findRunner(db, name);
  if (!runner) throw notFound(`there is no runner ${JSON.stringify(name)}`);
  return runner;
}

/** Registers a runner. Its capacity is zero until its first report. */
export async function addRunner(tx: Writer, name: string): Promise<RunnerRow> {
  if (await findRunner(tx, name)) {
    throw invalid(
      `name: a runner named ${name} has already joined; choose another with --name, or use "berth runner remove"`,
    );
  }
  const now = tx.now();
  const runner: RunnerRow = {
    ...{ uuid: tx.newUuid('runner'), name, created_at: now, last_seen_at: now, started_at: null, version: '' },
    ...{ millicores: 0, ram: 0, booked_millicores: 0, booked_ram: 0, ceiling_millicores: 0, ceiling_ram: 0 },
    ...{ scratch_total: 0, scratch_free: 0, booked_disk: 0, numa_nodes: [], features: [], partitions: [] },
    ...{ presence: 'away', draining: false, problem: null, strikes: [], set_aside: null, disk_note: null },
    ...{ underlay_address: null, overlay_id: null, network: null, gpus: [], gpu_problem: null },
  };
  await tx.sql.insertInto('runners').values(runner).execute();
  await repaceHeartbeats(tx, 1);
  return runner;
}

export async function updateRunner(tx: Writer, runner: RunnerRow, changes: Partial<RunnerRow>): Promise<RunnerRow> {
  await tx.sql.updateTable('runners').set(changes).where('uuid', '=', runner.uuid).execute();
  tx.announce(runner.uuid);
  return { ...runner, ...changes };
}

export function checkProtocol(
  { protocol, version }: Pick<RunnerReport, 'protocol' | 'version'>,
  ownVersion: string,
): void {
  if (protocol === PROTOCOL) return;
  const older = protocol < PROTOCOL ? 'the runner' : 'the control process';
  throw invalid(
    `the runner (Berth ${version}) and the control process (Berth ${ownVersion}) cannot work together; upgrade ${older}`,
  );
}

export function recordReport(
  tx: Writer,
  runner: RunnerRow,
  { vcpus, protocol: _, ...report }: RunnerReport,
): Promise<RunnerRow> {
  const millicores = Math.round(vcpus * 1000);
  const now = tx.now();
  if (Boolean(report.problem) !== Boolean(runner.problem))
    tx.record({ type: report.problem ? 'runner.unfit' : 'runner.fit', runner: runner.name, reason: report.problem });
  return updateRunner(tx, runner, {
    ...report,
    millicores,
    ceiling_millicores: Math.max(millicores, runner.booked_millicores),
    ceiling_ram: Math.max(report.ram, runner.booked_ram),
    last_seen_at: now,
    set_aside: runner.set_aside && now < runner.set_aside.until ? runner.set_aside : null,
  });
}

/** A runner's presence. A removed runner counts as lost. */
export async function presenceOf(db: Reader, name: string): Promise<Presence> {
  return (
    (await db.sql.selectFrom('runners').select('presence').where('name', '=', name).executeTakeFirst())?.presence ??
    'lost'
  );
}

export function whyClosed(runner: Pick<RunnerRow, 'presence' | 'draining' | 'problem' | 'set_aside'>): string | null {
  if (runner.presence !== 'present') return runner.presence;
  if (runner.draining) return 'draining';
  const reason = runner.problem ?? runner.set_aside?.reason;
  return reason ? `set aside (${reason})` : null;
}

export type KnownRunner = Omit<RunnerState, 'holds'> &
  Pick<RunnerRow, 'uuid' | 'presence' | 'network'> & { gpuProblem: string | null };

const withCapacity = queryOf(['runners'], (sql) =>
  sql
    .selectFrom('runners')
    .select(['uuid', 'name', 'presence', 'network', 'features', 'numa_nodes', 'partitions', 'gpus', 'gpu_problem'])
    .select(['millicores', 'ram', 'scratch_total', 'booked_millicores', 'booked_ram', 'booked_disk'])
    .select(['draining', 'problem', 'set_aside', 'strikes'])
    .where('millicores', '>', 0)
    .orderBy('name'),
);

/** The runners that have reported their capacity, as the scheduler sees them. */
export async function knownRunners(db: Reader): Promise<KnownRunner[]> {
  const runners = await withCapacity(db);
  const held = runners.some(({ gpus }) => gpus.length > 0) ? await gpuHolders(db) : undefined;
  return runners.map((runner) => ({
    uuid: runner.uuid,
    name: runner.name,
    presence: runner.presence,
    network: runner.network,
    features: [
      ...runner.features,
      FEATURES.named(runner.name),
      ...(runner.network?.link ? [FEATURES.overlay] : []),
      ...runner.numa_nodes.map(({ id }) => FEATURES.numaNode(id)),
    ],
    partitions: runner.partitions,
    capacity: { millicores: runner.millicores, ram: runner.ram, disk: runner.scratch_total },
    scratch: runner.scratch_total,
    booked: { millicores: runner.booked_millicores, ram: runner.booked_ram, disk: runner.booked_disk },
    gpus: runner.gpus,
    freeGpus: runner.gpu_problem ? [] : runner.gpus.filter(({ uuid }) => !held?.has(uuid)),
    gpuProblem: runner.gpu_problem,
    closed: whyClosed(runner),
    suspect: runner.strikes.length > 0,
  }));
}

export async function runnerViews(db: Reader, rows: readonly RunnerRow[]): Promise<Runner[]> {
  const shares = await db.sql
    .selectFrom('allocations as a')
    .innerJoin('containers', 'containers.uuid', 'a.container_uuid')
    .innerJoin('users', 'users.uuid', 'containers.runtime_user_uuid')
    .select(({ fn }) => [
      'a.runner',
      'username',
      fn.countAll().as('total'),
      fn.sum('a.millicores').as('millicores'),
      fn.sum('a.ram').as('ram'),
    ])
    .groupBy(['a.runner', 'username'])
    .orderBy('username')
    .execute();
  return rows.map((row) => {
    const holders = shares
      .filter(({ runner }) => runner === row.name)
      .map(({ username: user, total, millicores, ram }) => ({
        user,
        containers: Number(total),
        vcpus: Number(millicores) / 1000,
        ram: Number(ram),
      }));
    const containers = holders.reduce((sum, holder) => sum + holder.containers, 0);
    const reason = row.problem ?? row.set_aside?.reason ?? null;
    const working = row.draining ? (containers > 0 ? 'draining' : 'drained') : reason ? 'set aside' : 'ready';
    const notes = [
      reason ?? row.gpu_problem ?? (row.network?.problem && `network: ${row.network.problem}`),
      ...fullFoldersIn(row.features).map((name) => `the host folder ${name} is full`),
      row.disk_note && db.now() < row.disk_note.until && row.disk_note.text,
    ];
    return publicFields(runnerRecord, {
      ...row,
      kind: 'berth#runner',
      status: row.presence === 'present' ? working : row.presence,
      reason: notes.filter(Boolean).join('; ') || null,
      containers,
      holders,
      vcpus: row.millicores / 1000,
      booked_vcpus: row.booked_millicores / 1000,
    });
  });
}
