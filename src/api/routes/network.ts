import { z } from 'zod';
import { poolOf } from '../../control/network/addresses.js';
import { findHub } from '../../control/network/overlay.js';
import {
  addressView,
  leaseTap,
  listAddresses,
  releaseAddress,
  reserveAddress,
} from '../../control/network/reservations.js';
import { allRunners, getRunner } from '../../control/runners/records.js';
import { ipv4, macOf } from '../../model/network/ipv4.js';
import {
  addressRecord,
  type NetworkStatus,
  networkRecord,
  reservationRecord,
  type Tap,
  tapDeviceOf,
  tapRecord,
} from '../../model/network/overlay.js';
import { NAT_POOL, Subnet } from '../../model/network/subnet.js';
import { invalid } from '../../model/refusal.js';
import { plainName, seconds } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { AddressRow, RunnerRow } from '../../store/tables.js';
import { type App, idempotencyKeyOf, type Operations, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/api/overlay';
const TAP_TIMEOUT_MS = 25_000;

export function networkRoutes(app: App, { db }: Store, operations: Operations): void {
  const tags = ['Network'];
  const place = z.strictObject({ runner: plainName.optional(), address: ipv4.optional() });

  app.get(
    BASE,
    { schema: { tags, summary: 'Show the overlay, and test each link', response: { 200: networkRecord } } },
    async (request): Promise<NetworkStatus> => {
      const hub = await findHub(db);
      const overlay = hub?.overlay;
      const subnet = overlay && new Subnet(overlay.subnet);
      const runners = overlay ? await allRunners(db) : [];
      const probes = new Map(Object.entries((overlay && (await operations.probeLinks(hub.id))) ?? {}));
      return {
        subnet: overlay?.subnet ?? null,
        hub_address: subnet?.hub ?? null,
        links: runners.map(({ name, overlay_id: id, underlay_address, network }) => {
          const probe = network?.link ? (probes.get(name) ?? 'the hub could not test it') : 'it is not set up yet';
          return {
            runner: name,
            id,
            subnet: (id && subnet?.poolOf(id).cidr) || null,
            vni: network?.link?.hub ? network.link.vniBase + network.link.id : null,
            underlay_address,
            mtu: network?.mtu ?? null,
            round_trip_ms: typeof probe === 'number' ? probe : null,
            problem: network?.problem ?? (typeof probe === 'string' ? probe : null),
          };
        }),
        addresses: (await listAddresses(db, actorOf(request))).map(addressView),
      };
    },
  );

  app.post(
    `${BASE}/reserve-ip`,
    {
      schema: {
        tags,
        summary: 'Reserve an address, for a request to claim with `ip_reservation_token`',
        body: place.extend({ ttl: seconds.pipe(z.number().positive().max(86_400)).default(300) }),
        response: { 200: reservationRecord },
      },
    },
    (request) =>
      db.write((tx) => reserveAddress(tx, actorOf(request), { ...request.body, key: idempotencyKeyOf(request) })),
  );

  app.post(
    `${BASE}/taps`,
    {
      // Admins only: whoever holds a TAP device can send any frame on the bridge.
      config: { access: 'admin' },
      schema: {
        tags,
        summary: 'Make a TAP device with an address, for a virtual machine',
        body: place.extend({
          runner: plainName,
          user: z
            .string()
            .regex(/^\w[\w.-]{0,31}$/, "expected a user's name or number")
            .default('0'),
        }),
        response: { 200: tapRecord },
      },
    },
    async (request, reply) => {
      const actor = actorOf(request);
      const before = await getRunner(db, request.body.runner);
      const lease = await db.write((tx) => leaseTap(tx, actor, request.body));
      const isMade = ({ network }: RunnerRow) => network?.taps.includes(lease.address);
      const isDone = (runner: RunnerRow) =>
        Boolean(isMade(runner) || (runner.network?.problem && runner.network.problem !== before.network?.problem));
      const runner = await db.changes.until(
        before.uuid,
        () => getRunner(db, before.name),
        isDone,
        whileConnected(reply, TAP_TIMEOUT_MS),
      );
      if (isMade(runner)) return tapView(lease, runner);
      await db.write((tx) => releaseAddress(tx, actor, lease.address, lease.runner));
      throw invalid(`${runner.name} cannot make the device: ${runner.network?.problem ?? 'it does not answer'}`);
    },
  );

  app.delete(
    `${BASE}/addresses/:address`,
    {
      schema: {
        tags,
        summary: 'Release a reservation, or remove a TAP device',
        params: z.object({ address: ipv4 }),
        querystring: place.pick({ runner: true }),
        response: { 200: addressRecord },
      },
    },
    async (request) =>
      addressView(
        await db.write((tx) => releaseAddress(tx, actorOf(request), request.params.address, request.query.runner)),
      ),
  );
}

function tapView(lease: AddressRow, runner: RunnerRow): Tap {
  const { prefix, gateway } = poolOf(runner) ?? NAT_POOL;
  const [device, mac, mtu] = [tapDeviceOf(lease.address), macOf(lease.address), runner.network?.mtu ?? 1500];
  const qemu_arguments = [
    ...['-netdev', `tap,id=${device},ifname=${device},script=no,downscript=no`],
    ...['-device', `virtio-net-pci,netdev=${device},mac=${mac},host_mtu=${mtu}`],
  ];
  return { ...addressView(lease), device, mac, prefix, gateway, mtu, qemu_arguments };
}
