import { execa } from 'execa';
import { TUNNELS } from './hub.js';

const firewallCommand = (...args: string[]) => execa('firewall-cmd', args, { reject: false, timeout: 30_000 });

/**
 * firewalld filters in a table of its own, where Berth's ACCEPT rules do not count. Returns the commands that would let
 * the overlay through, or undefined if firewalld is not running. The site's firewall is left for its admin to change.
 */
export async function missingFirewalldRules(port: number, isHub: boolean): Promise<string[] | undefined> {
  if ((await firewallCommand('--state')).failed) return undefined;
  // The zone that applies to the tunnels' packets is that of the link that carries them, so any active one may do.
  const zones = (await firewallCommand('--get-active-zones')).stdout.match(/^[\w-]+/gm) ?? [];
  const opensPort = await Promise.all(
    [[], ...zones.map((zone) => [`--zone=${zone}`])].map((zone) =>
      firewallCommand(...zone, `--query-port=${port}/udp`),
    ),
  );
  const lacksTunnels = isHub && (await firewallCommand('--zone=trusted', `--query-interface=${TUNNELS}`)).failed;
  return [
    ...(opensPort.every(({ failed }) => failed) ? [`--add-port=${port}/udp`] : []),
    ...(lacksTunnels ? [`--zone=trusted --add-interface=${TUNNELS}`] : []),
  ].map((change) => `firewall-cmd --permanent ${change}`);
}
