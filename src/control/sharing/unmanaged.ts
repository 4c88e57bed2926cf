import { describeAsk, type GpuConstraint, gpuAskOf, milligpusOf, pickDevices } from '../../model/gpus/devices.js';
import type { Booking, Inventory, Observation } from '../../model/gpus/unmanaged.js';
import { invalid, notFound } from '../../model/refusal.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import type { Account } from '../../model/scheduling/queued.js';
import { NO_USE, quotaPassed } from '../../model/scheduling/quota.js';
import { askUnder, type ContainerType } from '../../model/sharing/limits.js';
import { normalTimestamp } from '../../model/time.js';
import { plural } from '../../model/units.js';
import type { Reader, Writer } from '../../store/database.js';
import type { UnmanagedRow } from '../../store/tables.js';
import { dispatch } from '../containers/queue.js';
import { getRunner, type KnownRunner, knownRunners } from '../runners/records.js';
import { accountsOf } from './accounts.js';
import { checkPossible } from './admission.js';
import { gpuHolders, holdGpus } from './ledger.js';
import { sharingOf } from './policy.js';
import { dropUnmanaged, saveUnmanaged } from './unmanaged-rows.js';

/** The `booked_by` of a manual booking, which lasts until its container appears or the booking is released. */
const BY_HAND = 'hand';

export interface BookingRequest {
  /** The runner to book on. Any runner, if this is left out. */
  runner?: string | undefined;
  username: string;
  type: ContainerType;
  name: string | null;
  gpu: GpuConstraint;
  /** Identifies the Docker command that books. The runner chooses the key, and reports when that command has ended. */
  key?: string;
}

const unmanagedOn = (db: Reader, runner: string) =>
  db.sql.selectFrom('guests').selectAll().where('runner', '=', runner).execute();
const accountOf = async (db: Reader, user: string) =>
  (await accountsOf(db, [user], await sharingOf(db))).get(user) as Account;

/** Books GPUs for an unmanaged container, from the same ledger and against the same quota as for jobs. */
export async function bookUnmanaged(
  tx: Writer,
  { gpu, key, runner: wanted, ...unmanaged }: BookingRequest,
): Promise<Booking> {
  const repeated =
    key && (await tx.sql.selectFrom('guests').select(['uuid', 'gpu_uuids']).where('uuid', '=', key).executeTakeFirst());
  if (repeated) return repeated;
  const { limits, held } = await accountOf(tx, unmanaged.username);
  const ask = askUnder(limits, gpuAskOf(gpu));
  if (!ask) throw invalid('gpu: asks for no device');
  const earlier = key === undefined && (await namesakeOf(tx, unmanaged));
  if (earlier) {
    const devices = (await getRunner(tx, earlier.runner)).gpus.filter(({ uuid }) => earlier.gpu_uuids.includes(uuid));
    if (
      devices.length === ask.device_count &&
      pickDevices(ask, devices) &&
      (wanted ?? earlier.runner) === earlier.runner
    )
      return { uuid: earlier.uuid, gpu_uuids: earlier.gpu_uuids };
    throw invalid(`${unmanaged.name} already holds other GPUs, on ${earlier.runner}; release those first`);
  }
  const most = limits[`container_types.${unmanaged.type}`];
  if (most !== null && ask.device_count > most)
    throw invalid(
      `${unmanaged.username} may have ${plural(most, 'GPU')} in a ${unmanaged.type} container; see "berth limits"`,
    );
  const name = wanted && (await getRunner(tx, wanted)).name;
  const runners = (await knownRunners(tx)).filter((runner) => (name ?? runner.name) === runner.name);
  checkPossible([{ millicores: 0, ram: 0, scratch: 0, features: [], partitions: [], gpu: ask }], limits, runners);

  const [choice] = runners
    .flatMap((runner) => {
      const devices = !runner.closed && pickDevices(ask, runner.freeGpus);
      return devices
        ? { runner: runner.name, milligpus: milligpusOf(devices), gpu_uuids: devices.map(({ uuid }) => uuid) }
        : [];
    })
    .sort((a, b) => a.milligpus - b.milligpus);
  if (!choice) return { waiting: whyNone(runners, `waiting for ${describeAsk(ask)} to come free`) };
  const quota = quotaPassed(limits, held, { ...NO_USE, milligpus: choice.milligpus, containers: 1 });
  if (quota) return { waiting: `waiting for room in ${unmanaged.username}'s ${quota.text}` };
  const row = { ...newUnmanagedRow(tx), ...unmanaged, ...choice, ...(key && { uuid: key }), booked_by: key ?? BY_HAND };
  await holdGpus(tx, row.uuid, row.runner, row.gpu_uuids, row.username);
  await saveUnmanaged(tx, row);
  return { uuid: row.uuid, gpu_uuids: row.gpu_uuids };
}

/** A manual booking has no key, so a repeated one is recognised by its container's name. */
function namesakeOf(db: Reader, { username, name }: Pick<BookingRequest, 'username' | 'name'>) {
  return db.sql
    .selectFrom('guests')
    .select(['uuid', 'runner', 'gpu_uuids'])
    .where('username', '=', username)
    .where('name', '=', name)
    .where('holding', '=', true)
    .where('type', '!=', 'workspace')
    .executeTakeFirst();
}

function whyNone([only, other]: readonly KnownRunner[], usual: string): string {
  const obstacle = only?.closed ? `is ${only.closed}` : only?.gpuProblem && `has a fault: ${only.gpuProblem}`;
  return obstacle && !other ? `waiting for ${only?.name}, which ${obstacle}` : usual;
}

/**
 * Books GPUs for `docker start`. A container's devices are fixed at creation, so the booking gets those devices or
 * none.
 */
export async function bookAgain(
  tx: Writer,
  runnerName: string,
  key: string,
  observation: Observation,
): Promise<Booking> {
  const runner = await getRunner(tx, runnerName);
  const row = await rowFor(tx, runnerName, observation, await unmanagedOn(tx, runnerName));
  if (!row.holding) {
    const holders = await gpuHolders(tx);
    const taken = runner.gpus.find(({ uuid }) => row.gpu_uuids.includes(uuid) && holders.has(uuid));
    if (taken) return { waiting: `its GPU ${taken.label} is held by another container; see "berth gpu"` };
    if (runner.presence !== 'present') return { waiting: `its runner is ${runner.presence}` };
    const { limits, held } = await accountOf(tx, row.username);
    const quota = quotaPassed(limits, held, { ...NO_USE, milligpus: row.milligpus, containers: 1 });
    if (quota) return { waiting: `it would pass ${row.username}'s ${quota.text}` };
    await holdGpus(tx, row.uuid, row.runner, row.gpu_uuids, row.username);
  }
  await saveUnmanaged(tx, { ...row, booked_by: key });
  return { uuid: row.uuid, gpu_uuids: row.gpu_uuids };
}

/** Updates the records of a runner's unmanaged containers to match the inventory of its Docker. */
export async function reconcileInventory(
  tx: Writer,
  runner: string,
  { sightings: observations, settled }: Inventory,
): Promise<void> {
  const known = await unmanagedOn(tx, runner);
  const unseen = new Set(known.filter(({ type }) => type !== 'workspace'));
  for (const observation of observations) {
    const row = await rowFor(tx, runner, observation, [...unseen]);
    const before = known.find(({ uuid }) => uuid === row.uuid);
    if (before) unseen.delete(before);
    else tx.record({ type: 'guest.found', user: row.username, runner, name: row.name, gpus: row.gpu_uuids });
    const isSettled = row.booked_by === BY_HAND || settled.includes(String(row.booked_by));
    // The container may have run and stopped between two inventories, so its hold counts from the end of the booking
    // command.
    const after = isSettled ? { ...row, booked_by: null, stopped_at: row.started_at ? null : tx.now() } : row;
    if (canonicalJson(after) !== canonicalJson(before)) await saveUnmanaged(tx, after);
  }
  // Keep a booking whose command may still create its container.
  for (const row of unseen) if (!row.booked_by || settled.includes(row.booked_by)) await dropUnmanaged(tx, row);
  await dispatch(tx);
}

async function rowFor(
  tx: Writer,
  runner: string,
  { booking, started_at: started, ...seen }: Observation,
  known: readonly UnmanagedRow[],
): Promise<UnmanagedRow> {
  const isItsBooking = (row: UnmanagedRow) =>
    !row.docker_id && (row.uuid === booking || (row.booked_by === BY_HAND && row.name === seen.name));
  const before = known.find(({ docker_id }) => docker_id === seen.docker_id) ?? known.find(isItsBooking);
  const devices = (await getRunner(tx, runner)).gpus.filter(({ uuid }) => seen.gpu_uuids.includes(uuid));
  const started_at = started && normalTimestamp(started);
  // A container that was already stopped when first observed gets no hold on its GPUs.
  const stopped_at = started || !before ? null : (before.stopped_at ?? (before.holding ? tx.now() : null));
  const owner = before && {
    username: before.username,
    type: before.type,
    ...(before.started_at !== started_at && { warning: null, warning_kind: null }),
  };
  return {
    ...(before ?? newUnmanagedRow(tx)),
    ...seen,
    ...owner,
    runner,
    milligpus: milligpusOf(devices),
    started_at,
    stopped_at,
  };
}

function newUnmanagedRow(tx: Writer) {
  const none = {
    docker_id: null,
    booked_by: null,
    started_at: null,
    stopped_at: null,
    warning: null,
    warning_kind: null,
  };
  return { ...none, uuid: tx.newUuid('guest'), holding: false };
}

export async function dropUnmanagedOn(tx: Writer, runner: string): Promise<void> {
  for (const row of await unmanagedOn(tx, runner)) await dropUnmanaged(tx, row);
}

/** Ends a booking, or a hold after a stop. A running container keeps its devices. */
export async function releaseUnmanaged(tx: Writer, username: string, name: string): Promise<string[]> {
  const rows = await tx.sql
    .selectFrom('guests')
    .selectAll()
    .where('username', '=', username)
    .where('holding', '=', true)
    .where((eb) => eb.or([eb('name', '=', name), eb('uuid', '=', name)]))
    .execute();
  if (rows.length === 0) throw notFound(`${username} holds no GPU for ${JSON.stringify(name)}`);
  if (rows.some(({ started_at }) => started_at)) throw invalid(`${name} is running; stop it first`);
  for (const row of rows)
    await (row.docker_id ? saveUnmanaged(tx, { ...row, booked_by: null, holding: false }) : dropUnmanaged(tx, row));
  await dispatch(tx);
  return rows.flatMap(({ gpu_uuids }) => gpu_uuids);
}
