import { Home } from '../../client/local/home.js';
import { Client } from '../../client/sdk/client.js';
import type { Runner } from '../../model/records/records.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { serve } from '../serving.js';
import { age, printTable } from '../table.js';

export function start({
  join,
  name,
  detach,
  config,
}: {
  join?: string;
  name?: string;
  detach?: boolean;
  config?: string;
}): Promise<void> {
  const home = new Home();
  return serve(home, detach, async (options) => {
    const [{ loadSettings }, { startRemoteRunner }] = await Promise.all([
      import('../../service/settings.js'),
      import('../../service/remote-runner.js'),
    ]);
    return startRemoteRunner(home, loadSettings(home, config, { runner_name: name }), { ...options, token: join });
  });
}

export async function token(options: { ttl?: string }): Promise<void> {
  const { token, urls } = await new Client().admin.newJoinToken(options);
  if (urls.every((url) => /^https:\/\/(127\.|localhost|\[::1\])/.test(url))) {
    say('Berth listens on loopback, so only this machine can join. For others: berth up --listen 0.0.0.0:7780');
  }
  print(token);
}

export async function ls(options: JsonOption): Promise<void> {
  const items = await new Client().admin.listRunners();
  if (options.json) return printJson({ items });
  printTable([
    ['NAME', 'STATUS', 'JOBS', 'CORES', 'MEMORY', 'FREE SCRATCH', 'NUMA', 'PARTITIONS', 'VERSION', 'NOTE'],
    ...items.map(rowOf),
  ]);
}

function rowOf(runner: Runner) {
  const isSilent = runner.status === 'away' || runner.status === 'lost';
  return [
    runner.name,
    runner.status,
    runner.containers,
    `${runner.booked_vcpus} of ${runner.vcpus}`,
    `${formatSize(runner.booked_ram)} of ${formatSize(runner.ram)}`,
    formatSize(runner.scratch_free),
    runner.numa_nodes.length,
    runner.partitions.join(','),
    runner.version,
    isSilent ? `last seen ${age(runner.last_seen_at)}` : runner.reason,
  ];
}

export async function drain(name: string, options: JsonOption & { undo?: boolean; now?: boolean }): Promise<void> {
  const runner = await new Client().admin.drainRunner(name, options);
  if (options.json) printJson(runner);
  else print(`${runner.name} ${runner.status}`);
  if (options.now && runner.containers > 0)
    say('jobs with a checkpoint are being saved and moved; the others stay until they end');
}

export async function remove(name: string, options: JsonOption & { force?: boolean }): Promise<void> {
  const runner = await new Client().admin.removeRunner(name, options);
  if (options.json) printJson(runner);
  else print(runner.name);
}
