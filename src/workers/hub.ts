import { randomUUID } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import type { Home } from '../client/home.js';
import { requireRoot, requireUnrouted } from '../host/network/ip.js';
import { messageOf } from '../model/refusal.js';
import { Subnet } from '../model/subnet.js';
import type { Database } from '../store/database.js';
import { findHub, setHub } from '../store/network/overlay.js';
import type { Settings } from './settings.js';

/** Refuses an overlay that this machine could not be the hub of. */
export async function checkOverlay({ overlay }: Settings): Promise<void> {
  if (!overlay || overlay === 'off') return;
  try {
    requireRoot();
    await requireUnrouted(new Subnet(overlay).cidr);
  } catch (error) {
    throw new Error(`overlay: ${messageOf(error)}`);
  }
}

/** Records the overlay that the settings give. Returns the hub's id if this control process is the hub. */
export async function takeUpHub(
  db: Database,
  home: Home,
  settings: Settings,
  externalTemporal: string | undefined,
): Promise<string | undefined> {
  const { overlay: subnet, overlay_vni_base: vniBase, overlay_port: port } = settings;
  const file = home.path('hub.id');
  if (subnet && subnet !== 'off' && !existsSync(file)) writeFileSync(file, randomUUID(), { flush: true });
  const id = existsSync(file) ? readFileSync(file, 'utf8') : undefined;
  const current = (await findHub(db))?.id;
  if (subnet === 'off' && current) await db.write((tx) => setHub(tx, { id: current, overlay: null }));
  if (!subnet || subnet === 'off' || !id) return id === current ? id : undefined;
  const guarded = externalTemporal ? await endpointsOf(externalTemporal) : [];
  await db.write((tx) => setHub(tx, { id, overlay: { subnet, vniBase, port, guarded } }));
  return id;
}

async function endpointsOf(target: string) {
  const { hostname, port } = new URL(`grpc://${target}`);
  const found = await lookup(hostname, { family: 4, all: true }).catch(() => []);
  return found.map(({ address }) => ({ address, port: Number(port || 7233) }));
}
