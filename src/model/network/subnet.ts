import { invalid } from '../refusal.js';
import { ipv4, overlaps, toAddress, toNumber } from './ipv4.js';

const HUB_OFFSET = 254;
const UNUSABLE = ['0.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '224.0.0.0/3'];

/** The addresses on one runner's bridge. */
export class Pool {
  readonly cidr: string;
  readonly gateway: string;
  /** The hub's address on this bridge. It may lie within the range, but is never allocated. */
  readonly hub: string;
  /** The length of the range. */
  readonly size: number;

  constructor(
    private readonly base: number,
    readonly prefix: number,
  ) {
    this.cidr = `${toAddress(base)}/${prefix}`;
    this.gateway = toAddress(base + 1);
    this.hub = toAddress(base + HUB_OFFSET);
    this.size = 2 ** (32 - prefix) - 4;
  }

  get range(): [first: string, last: string] {
    return [this.at(0), this.at(this.size - 1)];
  }

  offers(address: string): boolean {
    const index = toNumber(address) - toNumber(this.at(0));
    return index >= 0 && index < this.size && address !== this.hub;
  }

  /** The first free address from `start` on, wrapping around at the end of the range. */
  pick(taken: ReadonlySet<string>, start: number): string | undefined {
    for (let step = 0; step < this.size; step += 1) {
      const address = this.at((start + step) % this.size);
      if (address !== this.hub && !taken.has(address)) return address;
    }
    return undefined;
  }

  private at(index: number): string {
    return toAddress(this.base + 2 + index);
  }
}

/** For virtual machines on a cluster without the overlay. Each runner has its own. */
export const NAT_POOL = new Pool(toNumber('10.200.0.0'), 24);

/** The overlay's address plan, from `BASE/NETWORK_BITS/RUNNER_BITS/ADDRESS_BITS`. */
export class Subnet {
  readonly cidr: string;
  readonly hub: string;
  /** Ids start at 1: the first block is the hub's own. */
  readonly maxRunners: number;
  readonly #base: number;
  readonly #addressBits: number;

  constructor(text: string) {
    const refuse = (why: string) => invalid(`${JSON.stringify(text)} ${why}`);
    const [, address = '', ...parts] = /^([\d.]+)\/(\d\d?)\/(\d\d?)\/(\d\d?)$/.exec(text) ?? [];
    if (!ipv4.safeParse(address).success)
      throw refuse('is not BASE/NETWORK_BITS/RUNNER_BITS/ADDRESS_BITS, such as 10.128.0.0/12/6/14');
    const [prefix = 0, runnerBits = 0, addressBits = 0] = parts.map(Number);
    const sum = prefix + runnerBits + addressBits;
    if (sum !== 32) throw refuse(`has bits that add up to ${sum}, and they have to make 32`);
    if (prefix < 8) throw refuse('needs at least 8 network bits');
    if (runnerBits < 1) throw refuse('needs at least 1 runner bit');
    if (addressBits < 8) throw refuse("needs at least 8 address bits, since .254 of each runner's block is the hub");
    this.#base = toNumber(address);
    const excess = this.#base % 2 ** (32 - prefix);
    if (excess > 0) throw refuse(`does not start a /${prefix} network; ${toAddress(this.#base - excess)} does`);
    this.cidr = `${address}/${prefix}`;
    const unusable = UNUSABLE.find((block) => overlaps(block, this.cidr));
    if (unusable) throw refuse(`overlaps ${unusable}, which cannot be routed`);
    this.hub = toAddress(this.#base + 1);
    this.maxRunners = 2 ** runnerBits - 1;
    this.#addressBits = addressBits;
  }

  poolOf(runnerId: number): Pool {
    return new Pool(this.#base + runnerId * 2 ** this.#addressBits, 32 - this.#addressBits);
  }
}
