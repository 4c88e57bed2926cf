import fc from 'fast-check';
import { expect, test } from 'vitest';
import { overlaps, toAddress } from '../../../src/model/network/ipv4.js';
import { Subnet } from '../../../src/model/network/subnet.js';

test.each([
  [
    '10.128.0.0/12/6/14',
    '10.128.0.0/12',
    '10.128.0.1',
    63,
    16_380,
    '10.128.64.0/18',
    '10.128.64.1',
    '10.128.64.254',
    ['10.128.64.2', '10.128.127.253'],
  ],
  [
    '10.0.0.0/8/8/16',
    '10.0.0.0/8',
    '10.0.0.1',
    255,
    65_532,
    '10.1.0.0/16',
    '10.1.0.1',
    '10.1.0.254',
    ['10.1.0.2', '10.1.255.253'],
  ],
])('%s', (text, ...figures) => {
  const subnet = new Subnet(text);
  const { size, cidr, gateway, hub, range } = subnet.poolOf(1);
  expect([subnet.cidr, subnet.hub, subnet.maxRunners, size, cidr, gateway, hub, range]).toEqual(figures);
});

test('the default ends at 10.143.255.255', () => {
  const subnet = new Subnet('10.128.0.0/12/6/14');
  expect(['10.127.255.255', '10.143.255.255', '10.144.0.0'].map((address) => overlaps(address, subnet.cidr))).toEqual([
    false,
    true,
    false,
  ]);
  expect([subnet.poolOf(2).hub, subnet.poolOf(63).cidr]).toEqual(['10.128.128.254', '10.143.192.0/18']);
});

test.each([
  ['10.128.0.0/12', 'such as 10.128.0.0/12/6/14'],
  ['10.300.0.0/12/6/14', 'such as'],
  ['010.128.0.0/12/6/14', 'such as'],
  ['10.128.0.0/12/6/13', 'add up to 31'],
  ['10.129.0.0/12/6/14', '10.128.0.0 does'],
  ['10.128.0.0/20/6/6', 'at least 8 address bits'],
  ['10.128.0.0/16/0/16', 'at least 1 runner bit'],
  ['0.0.0.0/0/16/16', 'at least 8 network bits'],
  ['127.0.0.0/12/6/14', 'cannot be routed'],
])('refuses %s', (text, reason) => expect(() => new Subnet(text)).toThrow(reason));

const subnets = fc
  .tuple(
    fc.constantFrom(10, 172, 192),
    fc.nat(2 ** 24 - 1),
    fc.integer({ min: 8, max: 12 }),
    fc.integer({ min: 1, max: 12 }),
  )
  .map(([first, rest, bits, runnerBits]) => {
    const base = first * 2 ** 24 + rest - (rest % 2 ** (bits + runnerBits));
    return new Subnet(`${toAddress(base)}/${32 - bits - runnerBits}/${runnerBits}/${bits}`);
  });

test('runners lie inside the network, and overlap neither each other nor the hub', () => {
  const property = fc.property(subnets, fc.nat(), fc.nat(), (subnet, ...picks) => {
    const [a, b] = picks.map((pick) => subnet.poolOf(1 + (pick % subnet.maxRunners)));
    expect([overlaps(a.cidr, b.cidr), overlaps(a.cidr, subnet.hub), overlaps(a.range[1], subnet.cidr)]).toEqual([
      a.cidr === b.cidr,
      false,
      true,
    ]);
  });
  fc.assert(property, { seed: 1 });
});

test('a pool hands out each address once, and never the gateway or the hub', () => {
  const property = fc.property(subnets, fc.nat(), (subnet, start) => {
    const pool = subnet.poolOf(subnet.maxRunners);
    const taken = new Set();
    for (let next = pool.pick(taken, start); next; next = pool.pick(taken, start + taken.size)) taken.add(next);
    expect([taken.size, taken.has(pool.gateway), taken.has(pool.hub)]).toEqual([
      pool.prefix === 24 ? pool.size : pool.size - 1,
      false,
      false,
    ]);
    expect([...taken].every((address) => pool.offers(address) && overlaps(address, pool.cidr))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});
