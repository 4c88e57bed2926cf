import { execa } from 'execa';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { dockerName, gated, IMAGE, on, ready, useCluster } from '../support/e2e.js';
import { startFirewalld } from '../support/firewalld.js';

const SUBNET = '10.128.0.0/12/6/14';
let control, one;
useCluster(async (cluster) => {
  const settings = { overlay_check_time: 3 };
  [control, one] = await Promise.all(
    ['control', 'one'].map((name) => cluster.addHost(name, { settings, docker: { newest: true } })),
  );
  one.join = () => cluster.join(one);
});

test("on Docker's nftables back end the network is unprotected, and only Berth's rule keeps other machines out", async () => {
  // The daemon is real, and only the name of its back end is changed.
  const script = `import { DockerEngine } from '${root}dist/host/docker/engine.js';
    import { Spoke } from '${root}dist/host/network/spoke.js';
    const engine = await DockerEngine.find();
    const json = engine.json.bind(engine);
    engine.json = async (...call) => (call[1] === '/info' ? { FirewallBackend: { Driver: 'nftables' } } : json(...call));
    const link = { id: 1, hub: null, port: 4789, vniBase: 100, guarded: [], subnet: '${SUBNET}' };
    console.log((await new Spoke(engine).apply({ link: process.argv[1] === 'on' ? link : null, taps: [] })).problem);`;
  async function turn(state) {
    const [program, ...args] = [...one.prefix, process.execPath, '--input-type=module', '-e', script, state];
    expect((await execa(program, args, { env: one.env })).stdout).toBe('null');
  }
  await turn('on');
  const id = await one.docker('run', '-d', '--network', 'berth-overlay', '--ip', '10.128.64.9', IMAGE, 'sleep', '600');
  await control.shell(`ip route add 10.128.64.9 via ${one.address}`);
  const ping = () => control.shell('busybox ping -c1 -W2 10.128.64.9');
  await expect(ping()).rejects.toThrow('100% packet loss');
  await one.shell("iptables -S BERTH-RUNNER-FORWARD | grep -F '! -i berth-+' | sed s/^-A/-D/ | xargs iptables");
  expect(await ping()).toContain('1 packets received');

  await control.shell('ip route delete 10.128.64.9');
  await one.docker('rm', '--force', id);
  await turn('off');
});

test('under firewalld doctor prints the commands that the overlay needs, and with them it works', {
  timeout: 600_000,
}, async () => {
  const [inControl, inOne] = await Promise.all([control, one].map(startFirewalld));
  await inControl('firewall-cmd --permanent --add-port=7780/tcp && firewall-cmd --add-port=7780/tcp');
  await control.up('--overlay', SUBNET);
  await one.join();
  const problems = async () => (await control.client.network.status()).links.map(({ problem }) => problem);
  await expect.poll(problems, { interval: 500 }).toEqual([null, expect.stringContaining('"berth doctor"')]);

  const findingOn = async (host) =>
    JSON.parse((await host.cli(['doctor', '--json'])).stdout).find(({ check }) => check === 'Firewall');
  for (const [host, inHost] of [
    [control, inControl],
    [one, inOne],
  ]) {
    const { result, detail } = await findingOn(host);
    expect(result).toBe('warning');
    await inHost(/"(.*)"/.exec(detail)[1]);
  }
  expect((await findingOn(control)).result).toBe('ok');
  await expect.poll(problems, { interval: 500 }).toEqual([null, null]);

  const start = async ({ name }) =>
    ready(control, await control.client.submit(gated('true', on(name, { runtime_constraints: { internet: true } }))));
  const [onHub, onOne] = await Promise.all([control, one].map(start));
  for (const [host, from, to] of [
    [control, onHub, onOne],
    [one, onOne, onHub],
  ]) {
    await host.docker('exec', '-d', dockerName(from), 'sh', '-c', 'echo hello > /tmp/index.html; httpd -h /tmp');
    Object.assign(from, {
      fetch: () => host.docker('exec', dockerName(from), 'wget', '-qO-', to.container.ip_address),
    });
  }
  for (const job of [onHub, onOne]) await expect.poll(job.fetch, { interval: 500 }).toBe('hello');
});
