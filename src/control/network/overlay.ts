import { systemUuid } from '../../model/ids.js';
import type { HubLinks, NetworkPlan, NetworkState, Overlay } from '../../model/network/overlay.js';
import { Subnet } from '../../model/network/subnet.js';
import { invalid } from '../../model/refusal.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import { plural } from '../../model/units.js';
import type { Reader, Writer } from '../../store/database.js';
import { dispatch } from '../containers/queue.js';
import { findRunner, updateRunner } from '../runners/records.js';

const SETTING = 'overlay';

/** The overlay's hub. `overlay` is null from when the overlay is turned off until the hub has removed its devices. */
export interface Hub {
  id: string;
  overlay: Overlay | null;
}

export async function findHub(db: Reader): Promise<Hub | undefined> {
  const row = await db.sql.selectFrom('settings').select('value').where('name', '=', SETTING).executeTakeFirst();
  return row && JSON.parse(row.value);
}

export async function findOverlay(db: Reader): Promise<Overlay | null> {
  return (await findHub(db))?.overlay ?? null;
}

/**
 * Stores the hub and its overlay. The setting persists until it is turned off, so a restart without the flag
 * disconnects nobody.
 */
export async function setHub(tx: Writer, hub: Hub): Promise<void> {
  if ((await findOverlay(tx))?.subnet !== hub.overlay?.subnet) {
    const held = await tx.sql.selectFrom('addresses').select('address').execute();
    if (held[0])
      throw invalid(
        `overlay: cannot change while jobs, reservations or TAP devices hold ${plural(held.length, 'address')}, such as ${held[0].address}. Start without this change, and free what "berth net status" lists`,
      );
    for (const runner of await tx.sql.selectFrom('runners').selectAll().execute())
      await updateRunner(tx, runner, {
        overlay_id: null,
        network: runner.network && { ...runner.network, link: null },
      });
  }
  await forgetHub(tx);
  await tx.sql
    .insertInto('settings')
    .values({ name: SETTING, value: JSON.stringify(hub) })
    .execute();
  await wakeNetwork(tx);
}

export async function forgetHub(tx: Writer): Promise<void> {
  await tx.sql.deleteFrom('settings').where('name', '=', SETTING).execute();
}

export function wakeNetwork(tx: Writer): Promise<void> {
  const uuid = systemUuid(tx.clusterId, 'network');
  return tx.send({ type: 'revive', workflowId: uuid, uuid });
}

/**
 * Gives each runner without an overlay id the lowest free id, while any are left. A runner keeps its id until it is
 * removed.
 */
export async function numberRunners(tx: Writer, overlay: Overlay) {
  const runners = await tx.sql.selectFrom('runners').selectAll().orderBy('created_at').execute();
  const taken = new Set(runners.map(({ overlay_id }) => overlay_id));
  const { maxRunners } = new Subnet(overlay.subnet);
  const numbered = [];
  for (const runner of runners) {
    let id = runner.overlay_id ?? 1;
    while (runner.overlay_id === null && taken.has(id)) id += 1;
    if (!runner.underlay_address || id > maxRunners) continue;
    if (runner.overlay_id === null) await updateRunner(tx, runner, { overlay_id: id });
    taken.add(id);
    numbered.push({ name: runner.name, id, address: runner.underlay_address, mtu: runner.network?.mtu ?? null });
  }
  return numbered;
}

/**
 * A network plan for each present runner that has, or should have, a link or TAP devices. `links` is null without an
 * overlay. Returns null once no runner has any network set-up to maintain.
 */
export async function planNetworks(
  tx: Writer,
  links: HubLinks | null,
): Promise<{ runner: string; plan: NetworkPlan }[] | null> {
  const taps = await tx.sql.selectFrom('addresses').selectAll().where('purpose', '=', 'tap').execute();
  const runners = (await tx.sql.selectFrom('runners').selectAll().execute()).filter(
    ({ name, network }) => links || network || taps.some(({ runner }) => runner === name),
  );
  const plans = [];
  for (const { name } of runners.filter(({ presence }) => presence === 'present')) {
    const own = taps
      .filter(({ runner }) => runner === name)
      .map(({ address, tap_user }) => ({ address, user: String(tap_user) }));
    const link = links && (Object.hasOwn(links, name) ? links[name] : undefined);
    if (typeof link === 'object') plans.push({ runner: name, plan: { link, taps: own } });
    else
      await recordNetwork(tx, name, {
        link: null,
        mtu: null,
        taps: [],
        problem: link ?? 'the subnet has no block left for it',
      });
  }
  return links || runners.length > 0 ? plans : null;
}

export async function recordNetwork(tx: Writer, name: string, state: NetworkState): Promise<void> {
  const runner = await findRunner(tx, name);
  // The overlay may have changed while the runner worked.
  if (!runner || (state.link && state.link.id !== runner.overlay_id)) return;
  const network = state.link || state.problem || state.taps.length > 0 ? state : null;
  if (canonicalJson(network) === canonicalJson(runner.network)) return;
  await updateRunner(tx, runner, { network });
  // The hub's end of the link must be set to the smaller of the two MTUs.
  if (state.mtu !== (runner.network?.mtu ?? null)) await wakeNetwork(tx);
  await dispatch(tx);
}
