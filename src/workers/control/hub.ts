import { randomUUID } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import type { Home } from '../../client/local/home.js';
import { findHub, setHub } from '../../control/network/overlay.js';
import type { Settings } from '../../model/site/settings.js';
import type { Database } from '../../store/database.js';

/** Records the overlay that the settings give. Returns the hub's id if this control process is the hub. */
export async function registerHub(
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
