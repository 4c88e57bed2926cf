import { script } from '../test/support/berth.js';
import { TestCluster } from '../test/support/cluster.js';
import { cpuOf, cpuOfMachine } from './cpu.js';
import { mustSucceed } from './latency.js';
import { compared, exec, timed } from './measure.js';

const RUNNERS = 8;
const GB = 1e9;
const INPUT_BYTES = GB / 2;

/** The bytes that a host has sent to the switch. */
const sentBy = async (host) => JSON.parse(await host.shell('ip -json -stats link show eth0'))[0].stats64.tx.bytes;

/** Runs a job on each of the hosts at once. No runner has its input yet. */
async function stageOn(control, hosts, bytes) {
  await exec('sh', ['-c', `head -c ${bytes} /dev/urandom > input`], { cwd: control.folder });
  const { uuid } = await control.client.put(control.path('input'));
  await exec('sync', []);
  const run = ({ name }) =>
    control.client.run(
      script(`test -s /in/input # ${name}`, {
        mounts: { '/in': { kind: 'collection', uuid } },
        scheduling_parameters: { runner: name },
      }),
    );
  const counters = async () => [await sentBy(control), cpuOf(control.pid('control')), cpuOfMachine()];
  const before = await counters();
  const took = await timed(() => Promise.all(hosts.map((host) => mustSucceed(run(host)))));
  const [sent, cpu, machineCpu] = (await counters()).map((value, index) => value - before[index]);
  return { took, sent, cpu, machineCpu };
}

export default async function fanOut() {
  const cluster = new TestCluster();
  try {
    const control = await cluster.addHost('control');
    await control.up('--no-runner');
    const hosts = [];
    // In pairs, since a daemon or a runner that shares the cores with many others may time out as it starts.
    while (hosts.length < RUNNERS) {
      const names = [1, 2].map((n) => `runner${hosts.length + n}`);
      hosts.push(...(await Promise.all(names.map(async (name) => cluster.join(await cluster.addHost(name))))));
    }
    await stageOn(control, hosts, 1000);
    const one = await stageOn(control, hosts.slice(0, 1), INPUT_BYTES);
    const all = await stageOn(control, hosts, INPUT_BYTES);
    const sent = (run) => `${(run.sent / GB).toFixed(2)} GB`;
    const cpuPerGb = (run) => `${Math.round(run.cpu / (run.sent / GB))} ms`;
    return [
      compared(`An input of ${INPUT_BYTES / GB} GB to ${RUNNERS} runners at once`, all.took, 'to one', one.took),
      {
        work: 'Sent by the control host meanwhile',
        measured: sent(all),
        baseline: `to one: ${sent(one)}`,
        ratio: (all.sent / one.sent).toFixed(2),
      },
      {
        work: "The control process's CPU for each GB sent",
        measured: `${cpuPerGb(all)}, ${Math.round((100 * all.cpu) / all.machineCpu)}% of all hosts' CPU`,
        baseline: `to one: ${cpuPerGb(one)}`,
      },
    ];
  } finally {
    await cluster.dispose();
  }
}
