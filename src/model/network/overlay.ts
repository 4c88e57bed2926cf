import { z } from 'zod';

/** What VXLAN adds to each packet. */
export const VXLAN_OVERHEAD = 50;

/** The cluster's overlay, as the hub's settings gave it. */
export interface Overlay {
  subnet: string;
  vniBase: number;
  port: number;
  /** Where an external Temporal listens. The firewall blocks containers from these addresses. */
  guarded: { address: string; port: number }[];
}

/** One runner's part of the overlay. */
export interface OverlayLink extends Overlay {
  id: number;
  /** The hub's end of the tunnel. Null for a runner on the hub's own machine, which needs no tunnel. */
  hub: { address: string; mtu: number } | null;
}

/** The desired state of a runner's network. Anything else that Berth once set up there is removed. */
export interface NetworkPlan {
  link: OverlayLink | null;
  taps: { address: string; user: string }[];
}

/** The state of a runner's network after applying its plan. */
export interface NetworkState {
  /** Null unless the link works. */
  link: OverlayLink | null;
  mtu: number | null;
  /** The addresses of the TAP devices that exist. */
  taps: string[];
  problem: string | null;
}

/** The hub's answer for each runner by name: its link, or why it has none. */
export type HubLinks = Record<string, OverlayLink | string>;

/** The round trip to each runner in milliseconds, or why there was none. */
export type Probes = Record<string, number | string>;

export const addressRecord = z.object({
  uuid: z.string(),
  address: z.string(),
  runner: z.string(),
  purpose: z.enum(['reservation', 'container', 'tap']),
  owner_uuid: z.string(),
  request_uuid: z.string().nullable(),
  container_uuid: z.string().nullable(),
  created_at: z.string(),
  expires_at: z.string().nullable().describe('Set while a reservation is unspent.'),
});

export const reservationRecord = addressRecord.extend({ token: z.string() });

export const tapRecord = addressRecord.extend({
  device: z.string(),
  mac: z.string(),
  prefix: z.int(),
  gateway: z.string(),
  mtu: z.int(),
  qemu_arguments: z.array(z.string()),
});

export const networkRecord = z.object({
  subnet: z.string().nullable().describe('Null without an overlay.'),
  hub_address: z.string().nullable(),
  links: z.array(
    z.object({
      runner: z.string(),
      id: z.int().nullable(),
      subnet: z.string().nullable(),
      vni: z.int().nullable().describe('Null for a runner on the hub, which is routed directly.'),
      underlay_address: z.string().nullable(),
      mtu: z.int().nullable(),
      round_trip_ms: z.number().nullable(),
      problem: z.string().nullable(),
    }),
  ),
  addresses: z.array(addressRecord).describe('Yours, or all for an admin.'),
});

export type LeasedAddress = z.output<typeof addressRecord>;
export type Reservation = z.output<typeof reservationRecord>;
export type Tap = z.output<typeof tapRecord>;
export type NetworkStatus = z.output<typeof networkRecord>;

export const TAP_PREFIX = 'berth-t';

export function tapDeviceOf(address: string): string {
  return TAP_PREFIX + Buffer.from(address.split('.').map(Number)).toString('hex');
}
