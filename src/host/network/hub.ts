import { type HubLinks, type Overlay, VXLAN_OVERHEAD } from '../../model/network/overlay.js';
import { Subnet } from '../../model/network/subnet.js';
import { messageOf } from '../../model/refusal.js';
import { ensureRules, guardRules } from './firewall.js';
import { ensureForwarding, ensureLink, ip, type Link, listLinks, pathTo, removeLinks } from './ip.js';

const TUNNEL_PREFIX = 'berth-vx';
export const TUNNELS = `${TUNNEL_PREFIX}+`;
const ADDRESS_LABEL = 'lo:berth';

export interface Spoke {
  name: string;
  id: number;
  address: string;
  /** The MTU that the runner measured at its end. */
  mtu: number | null;
}

const tunnelOf = (id: number) => TUNNEL_PREFIX + id.toString(36);

/**
 * Gives the hub a tunnel to each runner, and removes all others. A failure for one runner is returned as that runner's
 * result, and does not affect the rest.
 */
export async function mendHub(overlay: Overlay, spokes: readonly Spoke[]): Promise<HubLinks> {
  const subnet = new Subnet(overlay.subnet);
  const { port, vniBase } = overlay;
  await ensureRules('HUB', {
    INPUT: [
      ...spokes.map(({ address }) => `-s ${address} -p udp --dport ${port} -j ACCEPT`),
      `-p udp --dport ${port} -j DROP`,
      ...guardRules(TUNNELS, overlay.guarded),
    ],
    FORWARD: [`-i ${TUNNELS} -d ${subnet.cidr} -j ACCEPT`, `-i ${TUNNELS} -j DROP`],
    // Docker 28 drops whatever is routed to a container, before any other table sees it.
    PREROUTING: [`-i ${TUNNELS} -d ${subnet.cidr} -j ACCEPT`],
  });
  await ensureForwarding();
  const links = await listLinks();
  await ensureOwnAddress(links, subnet.hub);

  const answers: HubLinks = {};
  const tunnels = [];
  let direct: string | undefined;
  for (const { name, id, address, mtu } of spokes) {
    const path = await pathTo(address, links).catch(messageOf);
    if (typeof path === 'string') answers[name] = path;
    else if (!path && direct) answers[name] = `it shares a machine with ${direct}, which has the overlay there`;
    else answers[name] = { ...overlay, id, hub: path };
    if (!path) direct ??= name;
    else if (typeof path !== 'string')
      tunnels.push({ name, id, remote: address, mtu: Math.min(path.mtu - VXLAN_OVERHEAD, mtu ?? path.mtu) });
  }
  const wanted = new Set(tunnels.map(({ id }) => tunnelOf(id)));
  await removeLinks(links, ({ ifname }) => ifname.startsWith(TUNNEL_PREFIX) && !wanted.has(ifname));
  for (const { name, id, remote, mtu } of tunnels) {
    const { hub, prefix } = subnet.poolOf(id);
    const kind = { vni: vniBase + id, remote, port };
    await ensureLink({ name: tunnelOf(id), kind, mtu, address: `${hub}/${prefix}` }, links).catch((error) => {
      answers[name] = `on the hub, ${messageOf(error)}`;
    });
  }
  return answers;
}

export async function removeHub(): Promise<void> {
  const links = await listLinks();
  await removeLinks(links, ({ ifname }) => ifname.startsWith(TUNNEL_PREFIX));
  await ensureOwnAddress(links, undefined);
  await ensureRules('HUB', {});
}

async function ensureOwnAddress(links: readonly Link[], wanted: string | undefined): Promise<void> {
  const present = links
    .flatMap(({ addr_info }) => addr_info)
    .filter(({ label }) => label === ADDRESS_LABEL)
    .map(({ local }) => local);
  for (const stale of present.filter((address) => address !== wanted))
    await ip('address', 'delete', `${stale}/32`, 'dev', 'lo');
  if (wanted && !present.includes(wanted))
    await ip('address', 'add', `${wanted}/32`, 'dev', 'lo', 'label', ADDRESS_LABEL);
}
