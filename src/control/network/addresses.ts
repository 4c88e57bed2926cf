import { randomInt } from 'node:crypto';
import { type Pool, Subnet } from '../../model/network/subnet.js';
import type { Waiting } from '../../model/requests/waiting.js';
import { waitingFor } from '../../model/requests/waiting.js';
import type { Reader, Writer } from '../../store/database.js';
import type { AddressRow, RunnerRow } from '../../store/tables.js';

/** The runner's pool of overlay addresses. Undefined unless its overlay link works. */
export function poolOf({ network }: Pick<RunnerRow, 'network'>): Pool | undefined {
  return network?.link ? new Subnet(network.link.subnet).poolOf(network.link.id) : undefined;
}

export async function takenOn(db: Reader, runner: string): Promise<Set<string>> {
  const rows = await db.sql.selectFrom('addresses').select('address').where('runner', '=', runner).execute();
  return new Set(rows.map(({ address }) => address));
}

/** Picks at random, so that an address is seldom reused while packets for its previous holder are still in flight. */
export function pickAddress(pool: Pool, taken: ReadonlySet<string>): string | undefined {
  return pool.pick(taken, randomInt(pool.size));
}

/** Records a lease. A unique constraint refuses an address that is already held. */
export async function leaseAddress(
  tx: Writer,
  lease: Pick<AddressRow, 'address' | 'runner' | 'purpose' | 'owner_uuid'> & Partial<AddressRow>,
): Promise<AddressRow> {
  const unused = { request_uuid: null, container_uuid: null, expires_at: null, tap_user: null, idempotency_key: null };
  const row = { uuid: tx.newUuid('address'), created_at: tx.now(), ...unused, ...lease };
  await tx.sql.insertInto('addresses').values(row).execute();
  return row;
}

/** An address goes back to the pool once neither a request nor a container holds it. */
export async function letGoOfAddress(
  tx: Writer,
  holder: 'request_uuid' | 'container_uuid',
  uuid: string,
): Promise<void> {
  const row = await tx.sql
    .updateTable('addresses')
    .set({ [holder]: null })
    .where(holder, '=', uuid)
    .returningAll()
    .executeTakeFirst();
  if (row && !row.request_uuid && !row.container_uuid)
    await tx.sql.deleteFrom('addresses').where('uuid', '=', row.uuid).execute();
}

/**
 * Leases an address for each networked container that is about to be locked: its reserved address, or a free one. If a
 * container that needs the overlay can get none, nothing is leased and the waiting reason is returned.
 */
export async function addressContainers(
  tx: Writer,
  placements: readonly { uuid: string; runner: string; pool: Pool | undefined }[],
): Promise<Map<string, string> | Waiting> {
  const chosen = new Map<string, string>();
  const writes: (() => Promise<unknown>)[] = [];
  for (const { uuid, runner, pool } of placements) {
    if (!pool) continue;
    const { runtime_constraints: granted, runtime_user_uuid: owner_uuid } = await tx.sql
      .selectFrom('containers')
      .select(['runtime_constraints', 'runtime_user_uuid'])
      .where('uuid', '=', uuid)
      .executeTakeFirstOrThrow();
    if (!granted.internet) continue;
    const reserved = await tx.sql
      .selectFrom('addresses')
      .select(['uuid', 'address'])
      .where(
        'request_uuid',
        'in',
        tx.sql.selectFrom('container_requests').select('uuid').where('container_uuid', '=', uuid),
      )
      .executeTakeFirst();
    const address =
      reserved?.address ?? pickAddress(pool, new Set([...(await takenOn(tx, runner)), ...chosen.values()]));
    if (!address && granted.overlay) return waitingFor('address', runner);
    if (!address) continue;
    chosen.set(uuid, address);
    writes.push(() =>
      reserved
        ? tx.sql.updateTable('addresses').set({ container_uuid: uuid }).where('uuid', '=', reserved.uuid).execute()
        : leaseAddress(tx, { address, runner, purpose: 'container', owner_uuid, container_uuid: uuid }),
    );
  }
  for (const write of writes) await write();
  return chosen;
}
