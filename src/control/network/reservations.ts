import { addressRecord, type LeasedAddress, type Reservation } from '../../model/network/overlay.js';
import { NAT_POOL, type Pool } from '../../model/network/subnet.js';
import { publicFields } from '../../model/records/records.js';
import { invalid, notFound } from '../../model/refusal.js';
import { isSameSignature } from '../../model/signature.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { AddressRow, RunnerRow } from '../../store/tables.js';
import { dispatch } from '../containers/queue.js';
import { allRunners, getRunner, whyClosed } from '../runners/records.js';
import type { Actor } from '../users/users.js';
import { leaseAddress, pickAddress, poolOf, takenOn } from './addresses.js';
import { findOverlay, wakeNetwork } from './overlay.js';

/** The most unspent reservations per user, so that one user cannot empty the address pools. */
const MAX_UNSPENT = 1000;
export const NO_OVERLAY =
  'this cluster has no overlay; an admin starts one with "berth up --overlay 10.128.0.0/12/6/14"';

/** A reservation token's payload. The token is this JSON in base64url, a dot, and the payload's HMAC-SHA256. */
interface Claim {
  uuid: string;
  ip: string;
  runner: string;
  owner: string;
  exp: string;
}

interface Wish {
  runner?: string | undefined;
  address?: string | undefined;
}

export const addressView = (row: AddressRow): LeasedAddress => publicFields(addressRecord, row);

export async function reserveAddress(
  tx: Writer,
  actor: Actor,
  wish: Wish & { ttl: number; key: string | undefined },
): Promise<Reservation> {
  if (!(await findOverlay(tx))) throw invalid(NO_OVERLAY);
  const unspent = await tx.sql
    .selectFrom('addresses')
    .selectAll()
    .where('owner_uuid', '=', actor.uuid)
    .where('expires_at', 'is not', null)
    .execute();
  let row = unspent.find(({ idempotency_key }) => idempotency_key === wish.key);
  if (!row) {
    if (unspent.length >= MAX_UNSPENT) throw invalid(`you already have ${MAX_UNSPENT} unspent reservations`);
    const expires_at = addSeconds(tx.now(), wish.ttl);
    row = await leaseAddress(tx, {
      ...(await choose(tx, wish, poolOf)),
      purpose: 'reservation',
      owner_uuid: actor.uuid,
      expires_at,
      idempotency_key: wish.key ?? null,
    });
    await tx.send({ type: 'revive', workflowId: row.uuid, uuid: row.uuid });
  }
  const claim: Claim = {
    uuid: row.uuid,
    ip: row.address,
    runner: row.runner,
    owner: actor.uuid,
    exp: String(row.expires_at),
  };
  const payload = Buffer.from(JSON.stringify(claim)).toString('base64url');
  return { ...addressView(row), token: `${payload}.${tx.keyed('reservation', payload)}` };
}

/**
 * Leases an address for a TAP device, until it is released. The runner creates the device when it gets its next network
 * plan.
 */
export async function leaseTap(tx: Writer, actor: Actor, wish: Wish & { user: string }): Promise<AddressRow> {
  const place = await choose(tx, wish, (await findOverlay(tx)) ? poolOf : () => NAT_POOL);
  await wakeNetwork(tx);
  return leaseAddress(tx, { ...place, purpose: 'tap', owner_uuid: actor.uuid, tap_user: wish.user });
}

async function choose(db: Reader, wish: Wish, poolFor: (runner: RunnerRow) => Pool | undefined) {
  const all = wish.runner ? [await getRunner(db, wish.runner)] : await allRunners(db);
  const idle = (runner: RunnerRow) => (whyClosed(runner) ? -1 : runner.millicores - runner.booked_millicores);
  let obstacle = wish.address ? `address: ${wish.address} is in no runner's range` : 'there is no runner';
  for (const runner of all.sort((a, b) => idle(b) - idle(a))) {
    const { name, network } = runner;
    const pool = poolFor(runner);
    if (!pool) {
      if (wish.runner || !wish.address)
        obstacle = `${name} is not on the overlay${network?.problem ? `: ${network.problem}` : ' yet'}`;
    } else if (wish.address && !pool.offers(wish.address)) {
      if (wish.runner) obstacle = `address: ${name} hands out ${pool.range.join(' to ')}, but for ${pool.hub}`;
    } else {
      const taken = await takenOn(db, name);
      const address = wish.address ?? pickAddress(pool, taken);
      if (address && !taken.has(address)) return { address, runner: name };
      obstacle = address ? `address: ${address} is taken` : `${name} has no free address`;
    }
  }
  throw invalid(obstacle);
}

/** The reservation that a token stands for, if this user may still spend it. */
export async function redeemable(db: Reader, owner: Actor, token: string): Promise<AddressRow> {
  const refuse = (why: string) => invalid(`ip_reservation_token: ${why}`);
  const [payload = ''] = token.split('.');
  if (!isSameSignature(token, `${payload}.${db.keyed('reservation', payload)}`))
    throw refuse('it was not made by this cluster, or has been changed');
  const claim = JSON.parse(Buffer.from(payload, 'base64url').toString()) as Claim;
  if (claim.owner !== owner.uuid) throw refuse("it is another user's");
  const spender = await db.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where('reservation_uuid', '=', claim.uuid)
    .executeTakeFirst();
  if (spender) throw refuse(`it was already spent on ${spender.uuid}`);
  if (claim.exp <= db.now()) throw refuse(`it expired at ${claim.exp.slice(0, 19)}Z`);
  const row = await db.sql.selectFrom('addresses').selectAll().where('uuid', '=', claim.uuid).executeTakeFirst();
  if (!row) throw refuse(`its address, ${claim.ip}, was released`);
  return row;
}

/** Gives the reserved address to a request. The address no longer expires, and is held until the request ends. */
export async function spendReservation(tx: Writer, { uuid }: AddressRow, request_uuid: string): Promise<void> {
  await tx.sql.updateTable('addresses').set({ request_uuid, expires_at: null }).where('uuid', '=', uuid).execute();
  await tx.send({ type: 'changed', workflowId: uuid, uuid, urgent: false });
}

export function listAddresses(db: Reader, actor: Actor): Promise<AddressRow[]> {
  return visibleAddresses(db, actor).orderBy('created_at').execute();
}

export function visibleAddresses(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('addresses').selectAll();
  return actor.is_admin ? all : all.where('owner_uuid', '=', actor.uuid);
}

export async function releaseAddress(
  tx: Writer,
  actor: Actor,
  address: string,
  runner: string | undefined,
): Promise<AddressRow> {
  const [row, other] = (await visibleAddresses(tx, actor).where('address', '=', address).execute()).filter(
    (held) => (runner ?? held.runner) === held.runner,
  );
  if (!row) throw notFound(`you do not hold ${address}`);
  if (other) throw invalid(`${address} is held on more than one runner; name the runner`);
  const job = row.request_uuid ?? row.container_uuid;
  if (job) throw invalid(`${address} belongs to ${job}, and comes free when that ends`);
  await giveBack(tx, row);
  if (row.purpose === 'tap') await wakeNetwork(tx);
  else await tx.send({ type: 'changed', workflowId: row.uuid, uuid: row.uuid, urgent: false });
  return row;
}

/** Releases the reservation if it has expired. Returns its expiry time, or null if it is spent, released or expired. */
export async function reconcileReservation(tx: Writer, uuid: string): Promise<string | null> {
  const row = await tx.sql.selectFrom('addresses').selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row?.expires_at || tx.now() < row.expires_at) return row?.expires_at ?? null;
  await giveBack(tx, row);
  return null;
}

async function giveBack(tx: Writer, { uuid }: AddressRow): Promise<void> {
  await tx.sql.deleteFrom('addresses').where('uuid', '=', uuid).execute();
  await dispatch(tx);
}
