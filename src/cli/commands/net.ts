import { Client } from '../../client/sdk/client.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { ownerColumn } from '../owners.js';
import { printTable } from '../table.js';

export async function status(options: JsonOption): Promise<void> {
  const client = new Client();
  const network = await client.network.status();
  const { subnet, hub_address, links, addresses } = network;
  if (links.some(({ problem }) => problem)) process.exitCode = 1;
  if (options.json) return printJson(network);
  print(subnet ? `Overlay ${subnet}, with the hub at ${hub_address}\n` : 'There is no overlay.');
  if (links.length > 0)
    printTable([
      ['RUNNER', 'SUBNET', 'VNI', 'UNDERLAY', 'MTU', 'LINK'],
      ...links.map((link) => [
        link.runner,
        link.subnet,
        link.vni ?? (link.mtu && 'direct'),
        link.underlay_address,
        link.mtu,
        link.problem ?? `ok, ${link.round_trip_ms} ms`,
      ]),
    ]);
  if (addresses.length === 0) return;
  print('');
  const owner = await ownerColumn(client);
  printTable([
    ['ADDRESS', 'RUNNER', 'FOR', 'HOLDER', 'EXPIRES', ...owner.head],
    ...addresses.map((held) => [
      held.address,
      held.runner,
      held.purpose,
      held.request_uuid ?? held.container_uuid,
      held.expires_at?.replace(/\.\d+/, ''),
      ...owner.of(held),
    ]),
  ]);
}

export async function reserve(
  address: string | undefined,
  options: JsonOption & { runner?: string; ttl?: string },
): Promise<void> {
  const reservation = await new Client().network.reserve({ ...options, address });
  if (options.json) printJson(reservation);
  else print(`${reservation.address} ${reservation.token}`);
}

export async function tap(
  runner: string,
  address: string | undefined,
  options: JsonOption & { user?: string },
): Promise<void> {
  const made = await new Client().network.tap({ ...options, runner, address });
  if (options.json) return printJson(made);
  print(made.qemu_arguments.join(' '));
  say(`give the guest ${made.address}/${made.prefix}, with the gateway ${made.gateway} and an MTU of ${made.mtu}`);
}

export async function release(address: string, options: JsonOption & { runner?: string }): Promise<void> {
  const released = await new Client().network.release(address, options);
  if (options.json) printJson(released);
  else print(released.address);
}
