import { z } from 'zod';

export const ipv4 = z.ipv4({ error: ({ input }) => `expected an IPv4 address, got ${JSON.stringify(input)}` });

export const toNumber = (address: string) => address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);
export const toAddress = (value: number) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255).join('.');

/** Whether two CIDR blocks have an address in common. A bare address is a block of one. */
export function overlaps(a: string, b: string): boolean {
  const [first, second] = [blockOf(a), blockOf(b)];
  return first.start < second.end && second.start < first.end;
}

function blockOf(cidr: string): { start: number; end: number } {
  const [address = '', prefix = '32'] = cidr.split('/');
  const size = 2 ** (32 - Number(prefix));
  const start = Math.floor(toNumber(address) / size) * size;
  return { start, end: start + size };
}

/** Derives a MAC address from the IP address, so that recreating a link leaves its neighbours' ARP caches valid. */
export function macOf(address: string): string {
  return ['02', 'be', ...address.split('.').map((part) => Number(part).toString(16).padStart(2, '0'))].join(':');
}
