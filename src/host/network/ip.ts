import { readFile, writeFile } from 'node:fs/promises';
import { execa } from 'execa';
import { macOf, overlaps } from '../../model/network/ipv4.js';
import { hasCode } from '../../model/refusal.js';

const FORWARDING = '/proc/sys/net/ipv4/ip_forward';

/** A link as `ip -json -details address` shows it. */
export interface Link {
  ifindex: number;
  ifname: string;
  flags: string[];
  mtu: number;
  master?: string;
  address?: string;
  linkinfo?: { info_kind?: string; info_data?: Record<string, unknown> };
  addr_info: { family: string; local: string; prefixlen: number; label?: string }[];
}

interface Route {
  type?: string;
  dst: string;
  dev?: string;
  gateway?: string;
  prefsrc?: string;
  metrics?: { mtu?: number }[];
}

export interface WantedLink {
  name: string;
  kind: 'bridge' | 'tap' | { vni: number; remote: string; port: number };
  mtu: number;
  /** With its prefix. */
  address?: string;
  master?: string;
  /** Who may open a TAP device. */
  user?: string;
}

export async function runTool(program: string, args: string[], input = ''): Promise<string> {
  const result = await execa(program, args, { input, reject: false, timeout: 30_000 });
  if (hasCode(result, 'ENOENT')) throw new Error(`${program} is not installed`);
  if (result.failed) throw new Error(`${program} ${args.join(' ')}: ${result.stderr || result.shortMessage}`);
  return result.stdout;
}

export const ip = (...args: (string | number)[]) => runTool('ip', args.map(String));
const read = async <T>(...args: string[]) => JSON.parse(await ip('-json', ...args)) as T[];

export const listLinks = () => read<Link>('-details', 'address');

export function requireRoot(): void {
  if (process.geteuid?.() !== 0) throw new Error('it needs root to set up links and firewall rules');
}

/** Throws if the block overlaps a route that is not Berth's own. */
export async function requireUnrouted(cidr: string): Promise<void> {
  // Some VPNs spell their default route as two halves.
  const isDefault = (dst: string) => dst === 'default' || dst.endsWith('/1');
  const clash = (await read<Route>('-4', 'route')).find(
    ({ dst, dev }) => !isDefault(dst) && !dev?.startsWith('berth-') && overlaps(dst, cidr),
  );
  if (clash) throw new Error(`${cidr} collides with this machine's route to ${clash.dst} on ${clash.dev ?? 'no link'}`);
}

/** This machine's end of the route to an address. Null if the address is local. */
export async function pathTo(
  address: string,
  links: readonly Link[],
): Promise<{ address: string; mtu: number } | null> {
  const [route] = await read<Route>('route', 'get', address);
  if (route?.type === 'local') return null;
  const mtu = route?.metrics?.[0]?.mtu ?? links.find(({ ifname }) => ifname === route?.dev)?.mtu;
  if (!route?.prefsrc || !mtu) throw new Error(`there is no route to ${address}`);
  return { address: route.prefsrc, mtu };
}

/** Changes only what differs. A link of the wrong kind, or a tunnel to the wrong place, is made anew. */
export async function ensureLink(wanted: WantedLink, links: readonly Link[]): Promise<void> {
  const { name, mtu, master, address } = wanted;
  let link = links.find(({ ifname }) => ifname === name);
  if (link && !isOfKind(link, wanted)) {
    await ip('link', 'delete', name);
    link = undefined;
  }
  if (!link) await create(wanted);
  const mac = address && macOf(address.replace(/\/.*/, ''));
  const changes = [
    ...(link?.mtu === mtu ? [] : ['mtu', mtu]),
    ...(mac && link?.address !== mac ? ['address', mac] : []),
    ...(master && link?.master !== master ? ['master', master] : []),
    ...(link?.flags.includes('UP') ? [] : ['up']),
  ];
  if (changes.length > 0) await ip('link', 'set', name, ...changes);
  const present = (link?.addr_info ?? [])
    .filter(({ family }) => family === 'inet')
    .map(({ local, prefixlen }) => `${local}/${prefixlen}`);
  for (const stale of present.filter((other) => other !== address)) await ip('address', 'delete', stale, 'dev', name);
  if (address && !present.includes(address)) await ip('address', 'add', address, 'dev', name);
}

function isOfKind({ linkinfo }: Link, { kind }: WantedLink): boolean {
  if (typeof kind === 'string') return linkinfo?.info_kind === (kind === 'tap' ? 'tun' : kind);
  const { id, remote, port } = linkinfo?.info_data ?? {};
  return linkinfo?.info_kind === 'vxlan' && id === kind.vni && remote === kind.remote && port === kind.port;
}

function create({ name, kind, user = '0' }: WantedLink): Promise<string> {
  if (kind === 'bridge') return ip('link', 'add', name, 'type', 'bridge');
  if (kind === 'tap') return ip('tuntap', 'add', name, 'mode', 'tap', 'user', user);
  // Each tunnel has one fixed peer, so address learning is off and cannot be spoofed.
  return ip(
    'link',
    'add',
    name,
    'type',
    'vxlan',
    'id',
    kind.vni,
    'remote',
    kind.remote,
    'dstport',
    kind.port,
    'nolearning',
  );
}

/** Removes the unwanted links, and with them their addresses and routes. */
export async function removeLinks(links: readonly Link[], isUnwanted: (link: Link) => boolean): Promise<void> {
  for (const { ifname } of links.filter(isUnwanted)) await ip('link', 'delete', ifname);
}

/** Without `gateway`, makes sure that the link has no such route. */
export async function ensureRoute(cidr: string, dev: string, gateway: string | undefined): Promise<void> {
  const route = (await read<Route>('-4', 'route')).find((other) => other.dst === cidr && other.dev === dev);
  if (route?.gateway === gateway) return;
  if (gateway) await ip('route', 'replace', cidr, 'via', gateway, 'dev', dev);
  else await ip('route', 'delete', cidr, 'dev', dev);
}

/** Turns IP forwarding on. Berth never turns it off again, since Docker needs it too. */
export async function ensureForwarding(): Promise<void> {
  if ((await readFile(FORWARDING, 'utf8')).trim() !== '1') await writeFile(FORWARDING, '1');
}
