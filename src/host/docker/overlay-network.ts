import type { Pool } from '../../model/network/subnet.js';
import { type DockerEngine, ignoreNotFound } from './engine.js';

/** The name of both the bridge and Docker's network on it. */
export const OVERLAY = 'berth-overlay';
const MTU_OPTION = 'com.docker.network.driver.mtu';
const GATEWAY_OPTION = 'com.docker.network.bridge.gateway_mode_ipv4';
const UNPROTECTED = 'nat-unprotected';

interface DockerNetwork {
  IPAM: { Config: { Subnet: string }[] };
  Options: Record<string, string>;
  Containers: Record<string, unknown>;
}

const inspect = (engine: DockerEngine) =>
  engine.json<DockerNetwork>('GET', `/networks/${OVERLAY}`).catch(ignoreNotFound);

/**
 * Docker's nftables back end drops what the hub routes to its own containers, and no rule of Berth's can overrule
 * that. There the network is made without Docker's protection, which Berth's own rules then replace.
 */
export async function needsUnprotectedNetwork(engine: DockerEngine): Promise<boolean> {
  const { FirewallBackend } = await engine.json<{ FirewallBackend?: { Driver: string } | null }>('GET', '/info');
  return FirewallBackend?.Driver.startsWith('nftables') ?? false;
}

/**
 * Docker cannot modify a network, so a wrong one is removed and created again. If only its options are out of date,
 * that waits until no container is attached. `ensureBridge` runs in between, since Docker may delete the bridge with
 * the old network. Returns whether the network is now unprotected.
 */
export async function ensureOverlayNetwork(
  engine: DockerEngine,
  pool: Pool,
  { mtu, unprotected }: { mtu: number; unprotected: boolean },
  ensureBridge: () => Promise<void>,
): Promise<boolean> {
  const found = await inspect(engine);
  const isUnprotected = found?.Options[GATEWAY_OPTION] === UNPROTECTED;
  const isRight =
    found?.IPAM.Config[0]?.Subnet === pool.cidr &&
    ((found.Options[MTU_OPTION] === String(mtu) && isUnprotected === unprotected) ||
      Object.keys(found.Containers).length > 0);
  if (!isRight) await removeOverlayNetwork(engine);
  await ensureBridge();
  if (isRight) return isUnprotected;
  await engine.json('POST', '/networks/create', {
    json: {
      Name: OVERLAY,
      CheckDuplicate: true,
      Labels: { 'berth.managed': 'true' },
      IPAM: { Config: [{ Subnet: pool.cidr, Gateway: pool.gateway, AuxiliaryAddresses: { hub: pool.hub } }] },
      Options: {
        'com.docker.network.bridge.name': OVERLAY,
        // Docker's own rule would also hide a container's address from its peers on other runners.
        'com.docker.network.bridge.enable_ip_masquerade': 'false',
        [MTU_OPTION]: String(mtu),
        ...(unprotected && { [GATEWAY_OPTION]: UNPROTECTED }),
      },
    },
  });
  return unprotected;
}

export async function removeOverlayNetwork(engine: DockerEngine): Promise<void> {
  await engine.json('DELETE', `/networks/${OVERLAY}`).catch(ignoreNotFound);
}

export async function countOverlayContainers(engine: DockerEngine): Promise<number> {
  return Object.keys((await inspect(engine))?.Containers ?? {}).length;
}
