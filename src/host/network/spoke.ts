import pLimit from 'p-limit';
import {
  type NetworkPlan,
  type NetworkState,
  type OverlayLink,
  TAP_PREFIX,
  tapDeviceOf,
  VXLAN_OVERHEAD,
} from '../../model/network/overlay.js';
import { NAT_POOL, Subnet } from '../../model/network/subnet.js';
import { messageOf } from '../../model/refusal.js';
import type { DockerEngine } from '../docker/engine.js';
import {
  countOverlayContainers,
  ensureOverlayNetwork,
  needsUnprotectedNetwork,
  OVERLAY,
  removeOverlayNetwork,
} from '../docker/overlay-network.js';
import { ensureRules, guardRules, outboundRules } from './firewall.js';
import {
  ensureForwarding,
  ensureLink,
  ensureRoute,
  ip,
  listLinks,
  pathTo,
  removeLinks,
  requireRoot,
  requireUnrouted,
} from './ip.js';
import { PROBE_PORT } from './probe.js';

const UPLINK = 'berth-uplink';
const NAT_BRIDGE = 'berth-nat';
const ETHERNET_MTU = 1500;

/** A runner's own side of the network. Each step reads the current state, and changes only what differs. */
export class Spoke {
  readonly #mutex = pLimit(1);

  constructor(private readonly engine: DockerEngine) {}

  /** Applies the plan. A failure is returned as the state's `problem`. */
  apply({ link, taps }: NetworkPlan): Promise<NetworkState> {
    return this.#mutex(async () => {
      const state: NetworkState = { link: null, mtu: null, taps: [], problem: null };
      const isEmpty = !link && taps.length === 0;
      if (isEmpty && process.geteuid?.() !== 0) return state;
      try {
        requireRoot();
        if (link) Object.assign(state, { mtu: await this.reconcileOverlay(link), link });
        else await this.removeOverlay();
        await (link || isEmpty ? removeNat() : ensureNat());
        const [links, wanted] = [await listLinks(), taps.map(({ address }) => tapDeviceOf(address))];
        await removeLinks(links, ({ ifname }) => ifname.startsWith(TAP_PREFIX) && !wanted.includes(ifname));
        for (const { address, user } of taps) {
          const master = link ? OVERLAY : NAT_BRIDGE;
          await ensureLink(
            { name: tapDeviceOf(address), kind: 'tap', mtu: state.mtu ?? ETHERNET_MTU, master, user },
            links,
          );
          state.taps.push(address);
        }
      } catch (error) {
        state.problem = messageOf(error).slice(0, 500);
      }
      return state;
    });
  }

  /** Called before a job starts, since the machine may have restarted since the last plan was applied. */
  async ensureOverlay(link: OverlayLink): Promise<void> {
    await this.#mutex(() => this.reconcileOverlay(link));
  }

  /** Removes all of Berth's network set-up from this machine, if there is any. */
  async leave(): Promise<void> {
    const links = await listLinks().catch(() => []);
    if (links.some(({ ifname }) => [OVERLAY, UPLINK, NAT_BRIDGE].includes(ifname)))
      await this.apply({ link: null, taps: [] });
  }

  private async reconcileOverlay({ id, hub, port, vniBase, guarded, ...link }: OverlayLink): Promise<number> {
    const subnet = new Subnet(link.subnet);
    const pool = subnet.poolOf(id);
    await requireUnrouted(subnet.cidr);
    const underlay = hub && (await pathTo(hub.address, await listLinks()));
    const mtu = Math.min(hub?.mtu ?? ETHERNET_MTU, underlay?.mtu ?? ETHERNET_MTU) - VXLAN_OVERHEAD;
    const bridge = { name: OVERLAY, kind: 'bridge', mtu, address: `${pool.gateway}/${pool.prefix}` } as const;
    const options = { mtu, unprotected: await needsUnprotectedNetwork(this.engine) };
    const isUnprotected = await ensureOverlayNetwork(this.engine, pool, options, async () =>
      ensureLink(bridge, await listLinks()),
    );

    const fromHub = hub && [`-s ${hub.address} -p udp --dport ${port} -j ACCEPT`, `-p udp --dport ${port} -j DROP`];
    await ensureRules('RUNNER', {
      INPUT: [
        ...(fromHub ?? []),
        `-s ${pool.hub} -p tcp --dport ${PROBE_PORT} -j ACCEPT`,
        ...guardRules(OVERLAY, guarded),
      ],
      FORWARD: [
        // After NAT, a container's own VXLAN packets would look like those of a machine that is trusted.
        `-p udp --dport ${port} -j DROP`,
        ...guardRules(OVERLAY, guarded),
        ...outboundRules(OVERLAY),
        ...(isUnprotected ? [`-o ${OVERLAY} ! -i berth-+ -j DROP`] : []),
      ],
      POSTROUTING: [`-s ${pool.cidr} ! -d ${subnet.cidr} -j MASQUERADE`],
    });
    await ensureForwarding();
    const links = await listLinks();
    if (hub)
      await ensureLink(
        { name: UPLINK, kind: { vni: vniBase + id, remote: hub.address, port }, mtu, master: OVERLAY },
        links,
      );
    else await removeLinks(links, ({ ifname }) => ifname === UPLINK);
    await ensureRoute(subnet.cidr, OVERLAY, hub ? pool.hub : undefined);

    // Deleting a bridge detaches its running containers. The detached veth links are taken to be theirs only if the
    // counts match.
    const ports = links.filter(({ ifname }) => /^veth[0-9a-f]{7}$/.test(ifname));
    const loose = ports.filter(({ master, flags }) => !master && flags.includes('LOWER_UP'));
    const expected = loose.length + ports.filter(({ master }) => master === OVERLAY).length;
    if (loose.length > 0 && expected === (await countOverlayContainers(this.engine)))
      for (const { ifname } of loose) await ip('link', 'set', ifname, 'master', OVERLAY);
    return mtu;
  }

  private async removeOverlay(): Promise<void> {
    await removeOverlayNetwork(this.engine);
    await removeLinks(await listLinks(), ({ ifname }) => ifname === OVERLAY || ifname === UPLINK);
    await ensureRules('RUNNER', {});
  }
}

async function ensureNat(): Promise<void> {
  const { cidr, gateway, prefix } = NAT_POOL;
  await requireUnrouted(cidr);
  await ensureLink(
    { name: NAT_BRIDGE, kind: 'bridge', mtu: ETHERNET_MTU, address: `${gateway}/${prefix}` },
    await listLinks(),
  );
  await ensureRules('NAT', {
    FORWARD: outboundRules(NAT_BRIDGE),
    POSTROUTING: [`-s ${cidr} ! -d ${cidr} -j MASQUERADE`],
  });
  await ensureForwarding();
}

async function removeNat(): Promise<void> {
  await removeLinks(await listLinks(), ({ ifname }) => ifname === NAT_BRIDGE);
  await ensureRules('NAT', {});
}
