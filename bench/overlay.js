import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { script } from '../test/support/berth.js';
import { TestCluster } from '../test/support/cluster.js';
import { median, rated } from './measure.js';

/** Gbit/s of one TCP stream, between the network namespaces of two processes. */
async function throughput(from, to) {
  const iperf = ({ proc }, ...args) => execa('nsenter', [`--net=${proc}/ns/net`, 'iperf3', ...args]);
  const server = iperf(to, '--server', '--one-off');
  await sleep(300);
  const { stdout } = await iperf(from, '--client', to.address, '--time', '1', '--json');
  await server;
  return JSON.parse(stdout).end.sum_received.bits_per_second / 1e9;
}

export default async function overlay() {
  const cluster = new TestCluster();
  try {
    const [control, ...hosts] = await Promise.all(['control', 'one', 'two'].map((name) => cluster.addHost(name)));
    await control.up('--no-runner', '--overlay', '10.128.0.0/12/6/14');
    const containers = [];
    for (const host of hosts) {
      await cluster.join(host);
      const fields = { runtime_constraints: { overlay: true }, scheduling_parameters: { runner: host.name } };
      const { uuid } = await control.client.submit(script('echo ready; sleep 600', fields));
      for await (const _ of control.client.logs(uuid, { follow: true })) break;
      const { container } = await control.client.show(uuid);
      containers.push({
        address: container.ip_address,
        // A test host's daemon numbers processes in a namespace of its own.
        proc: `/proc/${host.daemon.init}/root/proc/${await host.docker('inspect', '--format', '{{.State.Pid}}', `berth-task-${container.uuid}`)}`,
      });
    }
    const machines = hosts.map(({ address, daemon }) => ({ address, proc: `/proc/${daemon.pid}` }));
    const [through, under] = [[], []];
    for (let round = 0; round < 15; round += 1) {
      through.push(await throughput(...containers));
      under.push(await throughput(...machines));
    }
    return [
      rated(
        'TCP between containers, through the hub',
        median(through),
        'between their hosts',
        median(under),
        'Gbit/s',
        0.75,
      ),
    ];
  } finally {
    await cluster.dispose();
  }
}
