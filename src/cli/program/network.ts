import type { Command } from 'commander';
import { json, lazily } from './parts.js';

export function addNetworkCommands(berth: Command): void {
  const net = berth.command('net').description('the overlay network and its addresses');
  net
    .command('status')
    .description('show the overlay, and test each link')
    .addOption(json())
    .action(lazily('net', 'status'));
  net
    .command('reserve')
    .description('reserve an address, and print it with the token for "berth run --ip-token"')
    .argument('[address]', 'default: any')
    .option('--runner <name>', 'default: the idlest')
    .option('--ttl <duration>', 'how long the token lasts (default: 5m)')
    .addOption(json())
    .action(lazily('net', 'reserve'));
  net
    .command('tap')
    .description("make a TAP device for a virtual machine, and print QEMU's arguments")
    .argument('<runner>')
    .argument('[address]', 'default: any')
    .option('--user <name>', 'the account on the runner that runs QEMU (default: root)')
    .addOption(json())
    .action(lazily('net', 'tap'));
  net
    .command('release')
    .description('release a reservation, or remove a TAP device')
    .argument('<address>')
    .option('--runner <name>', 'if several have that address')
    .addOption(json())
    .action(lazily('net', 'release'));
}
