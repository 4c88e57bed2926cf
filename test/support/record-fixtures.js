import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { root } from '../../scripts/lib/project.js';
import { IMAGE, script, TestBerth } from './berth.js';
import { TestCluster } from './cluster.js';

const [name] = process.argv.slice(2);
if (!name) throw new Error('give the fixtures a name, such as the version');
const folder = `${root}test/fixtures/releases/${name}`;
const OUT = { mounts: { '/out': { kind: 'tmp' }, '/in': { kind: 'text', content: 'input' } }, output_path: '/out' };
mkdirSync(folder, { recursive: true });

async function recordHistories(cluster) {
  const berth = await cluster.addHost('control', { settings: { retry_backoff: 0.1, stop_grace: 0.5 } });
  await berth.up('--overlay', '10.128.0.0/12/6/14');
  const { client } = berth;
  await client.run(script('cp /in /out/f', OUT));
  await client.run(script('exit 3', { retry_exit_codes: [3], container_count_max: 2 }));
  await berth.ok(['run', '--nodes', '2', IMAGE, 'true']);
  await client.network.reserve({ ttl: 0.5 });
  await client.network.status();
  const steered = await berth.until((await client.submit(script('sleep 60'))).uuid, 'running');
  await client.pause(steered.uuid).then(() => berth.until(steered.uuid, 'paused'));
  await client.resume(steered.uuid).then(() => berth.until(steered.uuid, 'running'));
  await client.cancel(steered.uuid);
  for (const args of [
    ['start', 'w', IMAGE],
    ['stop', 'w'],
    ['snapshot', 'w'],
    ['rm', 'w'],
  ])
    await berth.ok(['workspace', ...args]);
  berth.write({ 'home/policy.yaml': 'defaults: { max_runtime: 2s }' });
  await client.run(script('sleep 61'));
  await client.admin.collectGarbage();
  await berth.temporal('schedule', 'trigger', '--schedule-id', 'berth-repair');
  await sleep(3000);

  const histories = {};
  for (const {
    execution: { workflowId },
  } of JSON.parse(await berth.temporal('workflow', 'list', '-o', 'json')))
    histories[workflowId] = { events: await berth.history(workflowId) };
  writeFileSync(`${folder}/histories.json.gz`, gzipSync(JSON.stringify(histories)));
}

async function recordState(berth) {
  const { client } = await berth.up();
  await client.run(script('echo printed; cp /in /out/f', { ...OUT, name: 'done' }));
  await client.submit(script('true', { name: 'waiting', not_before: '2120-01-01T00:00:00Z' }));
  await sleep(2000);
  await berth.ok(['down']);
  await execa(
    'sh',
    [
      '-c',
      `tar -czf ${folder}/home.tar.gz --owner=0 --group=0 berth.db* temporal.db* blocks admin.token runner.token runner.name`,
    ],
    { cwd: berth.home },
  );
}

const [cluster, berth] = [new TestCluster(), new TestBerth()];
await recordHistories(cluster).finally(() => cluster.dispose());
await recordState(berth).finally(() => berth.dispose());
