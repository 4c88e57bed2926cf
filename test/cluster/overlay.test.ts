import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { dockerName, GATE, gated, IMAGE, on, ready, release, unique, useCluster } from '../support/e2e.js';
import { runInGuest } from '../support/guest.js';

const SUBNET = '10.128.0.0/12/6/14';
let control, one, two;
const servers = {};

const status = () => control.client.network.status();
const setUpOf = (host) =>
  host.shell(
    "ip -o link | grep -o '^[0-9]*: berth-[^ ]*'; ip -o address | grep berth; ip route | grep berth; iptables-save | grep BERTH | cut -d[ -f1",
  );
const inside = (name, script) => cluster.hosts[name].docker('exec', dockerName(servers[name]), 'sh', '-c', script);
const addressOf = (name) => servers[name].container.ip_address;
const fetchFrom = (from, to, path) => inside(from, `timeout 20 wget -qO- http://${addressOf(to)}/${path}`);
const reaches = (from, to) =>
  inside(from, `ping -c1 -W1 ${addressOf(to)}`).then(
    () => true,
    () => false,
  );

const cluster = useCluster(async (cluster) => {
  const settings = { overlay_check_time: 3, retry_backoff: 0.1 };
  [control, one, two] = await Promise.all([
    cluster.addHost('control', { settings }),
    cluster.addHost('one', { settings }),
    cluster.addHost('two', { settings, docker: { newest: false } }),
  ]);
  await two.shell('ip link set eth0 mtu 1350');
  await control.up('--overlay', SUBNET);
  for (const host of [one, two]) await cluster.join(host);
  await vi.waitUntil(async () => (await status()).links.every(({ problem }) => !problem), {
    timeout: 90_000,
    interval: 500,
  });
  const serve = `mkdir -p /w/cgi-bin; head -c 20000000 /dev/zero > /w/big; printf '#!/bin/sh\\necho; echo $REMOTE_ADDR' > /w/cgi-bin/me; chmod +x /w/cgi-bin/me; httpd -p 0.0.0.0:80 -h /w; echo ready; ${GATE}`;
  for (const name of ['control', 'one', 'two'])
    servers[name] = await ready(
      control,
      await control.client.submit(unique(serve, on(name, { runtime_constraints: { internet: true } }))),
    );
});

describe('the overlay', () => {
  test('has a link for each runner, with the hub routed directly', async () => {
    expect(await control.ok(['net', 'status'])).toMatch(
      /control +10.128.64.0\/18 +direct .* ok, .*\none +10.128.128.0\/18 +102 .* 1450 +ok, .*\ntwo +10.128.192.0\/18 +103 .* 1300 +ok, /,
    );
  });

  test('carries bulk data between all runners under their own addresses, also over a 1350-byte link', async () => {
    for (const [from, to] of [
      ['one', 'two'],
      ['two', 'one'],
      ['control', 'two'],
      ['one', 'control'],
    ]) {
      expect(await fetchFrom(from, to, 'big | wc -c')).toBe('20000000');
      expect(await fetchFrom(from, to, 'cgi-bin/me')).toBe(addressOf(from));
    }
  });

  test('leads outside through NAT, but not to Temporal', async () => {
    const outside = createServer((socket) => socket.end(socket.remoteAddress)).listen(
      0,
      one.address.replace(/\d+$/, '254'),
    );
    onTestFinished(() => void outside.close());
    await once(outside, 'listening');
    expect(await inside('one', `nc ${outside.address().address} ${outside.address().port}`)).toBe(one.address);
    const port = control.addresses.temporal.split(':')[1];
    for (const from of ['control', 'one'])
      for (const address of ['10.128.0.1', '10.128.64.1', control.address])
        await expect(inside(from, `nc -w 2 ${address} ${port}`)).rejects.toThrow('refused');
  });

  test('takes VXLAN from no machine but its runners', async () => {
    const dropped = async () =>
      Number(/\[(\d+):.*BERTH-HUB-INPUT.*DROP/.exec(await control.shell('iptables-save -c'))[1]);
    const stranger = await cluster.addHost('stranger');
    await stranger.shell(
      `ip link add vx type vxlan id 102 remote ${control.address} dstport 4789 && ip address add 10.128.128.77/18 dev vx && ip link set vx up`,
    );
    await expect(stranger.shell('busybox ping -c2 -W1 10.128.128.254')).rejects.toThrow();
    expect(await dropped()).toBeGreaterThan(0);
    expect(await control.shell('ip neighbour')).not.toContain('10.128.128.77');
  });

  test('is adopted after a restart with no break in traffic, and a second run changes nothing', async () => {
    const { token, address } = await control.client.network.reserve({ runner: 'one' });
    const before = await Promise.all([control, one, two].map(setUpOf));
    const pinging = inside(
      'one',
      `ping -i 0.1 ${addressOf('two')} > /tmp/pings & echo $! > /tmp/pid; wait; cat /tmp/pings`,
    );
    await control.ok(['down']);
    await control.shell(`ip link add berth-vxz type vxlan id 999 remote ${one.address} dstport 4789`);
    await control.up();
    await expect.poll(() => setUpOf(control), { timeout: 60_000 }).toBe(before[0]);
    await inside('one', 'kill $(cat /tmp/pid)');
    const sequence = [...(await pinging).matchAll(/seq=(\d+)/g)].map(([, number]) => Number(number));
    expect(sequence.length).toBeGreaterThan(10);
    expect(sequence).toEqual(sequence.map((_, index) => index));
    expect(await control.ok(['run', '--ip-token', token, IMAGE, 'hostname', '-i'])).toBe(address);
    expect(await Promise.all([control, one, two].map(setUpOf))).toEqual(before);
  });

  test('mends deleted and wrong links, and flushed rules', async () => {
    await control.shell(
      `iptables -F; ip link delete berth-vx2; ip link delete berth-vx3; ip link add berth-vx3 type vxlan id 7 remote ${two.address} dstport 4789 || true`,
    );
    await one.shell('ip link delete berth-overlay; iptables -t nat -F');
    await two.shell('ip link delete berth-uplink; iptables -F');
    await expect.poll(() => reaches('one', 'two'), { timeout: 90_000 }).toBe(true);
    await expect.poll(() => inside('one', `ping -c1 -W1 ${two.address}`)).toContain('1 packets received');
  });
});

test('500 reservations at once are all different, and all return to the pool by their timers', async () => {
  const reservations = await Promise.all(
    Array.from({ length: 500 }, () => control.client.network.reserve({ runner: 'two', ttl: 15 })),
  );
  expect(new Set(reservations.map(({ address }) => address)).size).toBe(500);
  const [address, token] = (await control.ok(['net', 'reserve', '10.128.128.50'])).split(' ');
  expect(await control.ok(['net', 'release', address])).toBe('10.128.128.50');
  expect((await control.cli(['run', '--ip-token', token, IMAGE, 'true'])).stderr).toMatch(
    /--ip-token: .* was released/,
  );
  await expect.poll(async () => (await status()).addresses.length, { timeout: 150_000, interval: 3000 }).toBe(3);
  expect((await control.history(reservations.at(-1).uuid)).at(-1).eventType).toBe(
    'EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED',
  );
});

describe('a multi-node job', () => {
  test('runs the example across runners', async () => {
    const { stdout, stderr } = await control.cli([
      'run',
      '--nodes',
      '3',
      '--name',
      'sum',
      '--in',
      `${root}examples/reduce:/code`,
      IMAGE,
      'sh',
      '/code/sum.sh',
    ]);
    expect([stdout, stderr]).toEqual(['500500', expect.stringContaining('[2] 500500')]);
    const { requests } = await control.client.batches.show('sum');
    expect(requests.map(({ attempts }) => attempts[0].runner).sort()).toEqual(['control', 'one', 'two']);
  });

  test('is stopped and retried as a whole when one node fails', async () => {
    const script = 'trap "exit 143" TERM; [ $NODE_RANK = 1 ] && exit 7; sleep 600 & wait';
    const { exitCode, stdout, stderr } = await control.cli([
      'run',
      '--nodes',
      '2',
      '--attempts',
      '2',
      '--json',
      IMAGE,
      'sh',
      '-c',
      script,
    ]);
    expect([exitCode, stderr]).toEqual([7, expect.stringContaining('node 1 failed')]);
    expect(
      JSON.parse(stdout).requests.map(({ attempts }) =>
        attempts.map(({ failure, exit_code }) => failure?.kind ?? exit_code),
      ),
    ).toEqual([
      ['peer', 'peer'],
      [7, 7],
    ]);
  });

  test('starts no node if another cannot be staged', async () => {
    const broken = { mounts: { '/in': { kind: 'text', content: '' } }, container_image: 'berth-test/absent:1' };
    const { requests } = await control.client.batches.submit([gated(), gated('true', broken)], { together: true });
    const first = await control.client.wait(requests[0].uuid);
    expect([first.failure.kind, first.container?.started_at ?? null]).toEqual(['peer', null]);
  });
});

test('a QEMU guest talks to a container on another runner', async () => {
  const tap = JSON.parse(await control.ok(['net', 'tap', 'one', '--json']));
  expect(await runInGuest(one, tap, `echo seen as $(wget -qO- http://${addressOf('two')}/cgi-bin/me)`)).toContain(
    `seen as ${tap.address}`,
  );
  await control.ok(['net', 'release', tap.address]);
  await expect.poll(() => setUpOf(one)).not.toContain(tap.device);
});

test('a runner keeps its subnet when its address changes', async () => {
  await one.ok(['down']);
  await one.shell(`ip address delete ${one.address}/24 dev eth0 && ip address add ${one.address}0/24 dev eth0`);
  await one.ok(['runner', 'start', '--detach']);
  await expect.poll(() => reaches('two', 'one'), { timeout: 90_000 }).toBe(true);
  expect((await status()).links[1]).toMatchObject({ subnet: '10.128.128.0/18', underlay_address: `${one.address}0` });
});

test('a runner that cannot be set up says why, and takes no overlay jobs', async () => {
  await two.shell('ip route add 10.130.0.0/24 dev eth0');
  await expect
    .poll(() => control.ok(['runner', 'ls']))
    .toContain("collides with this machine's route to 10.130.0.0/24 on eth0");
  const job = await control.client.submit(unique('true', on('two', { runtime_constraints: { overlay: true } })));
  await expect
    .poll(async () => (await control.client.show(job.uuid)).waiting_reason)
    .toContain('a working overlay link');
  await two.shell('ip route delete 10.130.0.0/24');
  expect((await control.client.wait(job.uuid)).outcome).toBe('succeeded');
});

test('a backup takes the place of the hub with it', async () => {
  await control.ok(['backup', 'backup']);
  const env = { BERTH_HOME: control.path('restored') };
  await control.ok(['restore', 'backup'], { env });
  expect(control.read('restored/hub.id')).toBe(control.read('home/hub.id'));
});

test('removing a runner, and then the overlay, leaves nothing behind', async () => {
  for (const [name, job] of Object.entries(servers))
    await release(cluster.hosts[name], job).then(() => control.client.wait(job.uuid));
  await control.ok(['runner', 'remove', 'two']);
  await expect.poll(() => setUpOf(two)).toBe('');
  await expect.poll(() => setUpOf(control)).not.toMatch(new RegExp(`berth-vx3|${two.address}/`));

  await control.ok(['down']);
  expect((await control.cli(['up', '-d', '--overlay', '172.30.0.0/16/8/8'])).stderr).toContain(
    "collides with this machine's route",
  );
  await control.up('--overlay', 'off');
  for (const host of [control, one]) {
    await expect.poll(() => setUpOf(host), { timeout: 60_000 }).toBe('');
    expect(await host.docker('network', 'ls')).not.toContain('berth-overlay');
  }
  expect((await control.cli(['run', '--nodes', '2', IMAGE, 'true'])).stderr).toContain('has no overlay');
});

test('without the overlay, a guest gets the NAT bridge', async () => {
  const tap = await control.client.network.tap({ runner: 'one', address: '10.200.0.5' });
  expect(await runInGuest(one, tap, `ping -c1 ${control.address}`)).toContain('1 packets received');
  await control.client.network.release(tap.address);
  await expect.poll(() => setUpOf(one)).toBe('');
});
