import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { root } from '../../scripts/lib/project.js';
import { IMAGE, script, TestBerth } from './berth.js';
import { TestCluster } from './cluster.js';
import { publicSurface } from './surface.js';

const [name] = process.argv.slice(2);
if (!name) throw new Error('give the fixtures a name, such as the version');
const folder = `${root}test/fixtures/releases/${name}`;
const OUT = { mounts: { '/out': { kind: 'tmp' }, '/in': { kind: 'text', content: 'input' } }, output_path: '/out' };
mkdirSync(folder, { recursive: true });

async function recordHistories(cluster) {
  const berth = await cluster.addHost('control', {
    settings: { retry_backoff: 0.1, stop_grace: 0.5, webhook_hosts: '127.0.0.1:9', notify_retry_time: 3 },
  });
  await berth.up('--overlay', '10.128.0.0/12/6/14');
  const { client } = berth;
  await client.run(script('cp /in /out/f', OUT));
  await client.run(script('exit 3', { retry_exit_codes: [3], container_count_max: 2 }));
  await berth.ok(['run', '--nodes', '2', IMAGE, 'true']);
  // Nothing listens there, so the message is tried again and given up.
  await client.run(script('echo told', { notify: { to: ['http://127.0.0.1:9/'] } }));
  await client.network.reserve({ ttl: 0.5 });
  await client.network.status();
  const steered = await berth.until((await client.submit(script('sleep 60'))).uuid, 'running');
  await client.pause(steered.uuid).then(() => berth.until(steered.uuid, 'paused'));
  await client.resume(steered.uuid).then(() => berth.until(steered.uuid, 'running'));
  await client.cancel(steered.uuid);
  await recordWaits(berth);
  await recordStops(berth);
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

/** Each way in which a request waits before it has a container, and signals that come meanwhile. */
async function recordWaits(berth) {
  const { client } = berth;
  const signal = (uuid, ...args) => berth.temporal('workflow', 'signal', '-w', uuid, '--name', ...args);
  const first = await client.submit(script('sleep 1', OUT));
  await client.run(script('echo second', { after: [first.uuid] }));
  await client.run(script('echo later', { not_before: new Date(Date.now() + 1500).toISOString() }));
  await client.run(script('echo expired', { priority: 0, expires_at: new Date(Date.now() + 1500).toISOString() }));
  const draft = await client.submit(script('echo draft', { state: 'Uncommitted' }));
  await client.update(draft.uuid, { state: 'Committed' }).then(() => client.wait(draft.uuid));

  const held = await client.submit(script('echo held', { priority: 0 }));
  for (const args of [['pause'], ['setPriority', '--input', '700'], ['resume']]) await signal(held.uuid, ...args);
  await client.wait(held.uuid);

  // Nothing listens there, so each pull fails and is tried again.
  const unreachable = { container_image: '127.0.0.1:9/none' };
  await client.run(unreachable);
  const fetching = await client.submit(unreachable);
  await signal(fetching.uuid, 'setPriority', '--input', '600');
  await signal(fetching.uuid, 'cancel');
  await client.wait(fetching.uuid);

  berth.write({ 'repository/file': 'text' });
  const git = 'git init -q -b main && git add . && git -c user.name=t -c user.email=t@example.org commit -qm first';
  await execa('sh', ['-c', git], { cwd: berth.path('repository') });
  await client.admin.addRepository('code', berth.path('repository'));
  const mounts = { '/src': { kind: 'git_tree', repository_name: 'code', commit: 'main' } };
  const previewed = await client.submit(script('ls /src', { mounts, state: 'Uncommitted' }));
  await berth.api('POST', `/arvados/v1/container_requests/${previewed.uuid}/satisfy`);
  await client.update(previewed.uuid, { state: 'Committed' }).then(() => client.wait(previewed.uuid));

  const inline = ['--type', 'containerRequestWorkflow', '--task-queue', 'berth-control', '-w', 'inline'];
  await berth.temporal('workflow', 'execute', ...inline, '--input', JSON.stringify({ request: script('echo inline') }));
}

/** Each way in which a job with an output is stopped. */
async function recordStops(berth) {
  const { client } = berth;
  const writing = (fields) => script('trap "exit 0" TERM; cp /in /out/f; sleep 60 & wait', { ...OUT, ...fields });
  await client.run(writing({ scheduling_parameters: { max_run_time: 1 } }));
  for (const verb of ['cancel', 'kill']) {
    const { uuid } = await berth.until((await client.submit(writing())).uuid, 'running');
    await client[verb](uuid);
  }
}

async function recordState(berth) {
  const { client } = await berth.up();
  await client.run(script('echo printed; cp /in /out/f', { ...OUT, name: 'done' }));
  await client.submit(script('true', { name: 'waiting', not_before: '2120-01-01T00:00:00Z' }));
  await client.submit(script('true', { name: 'dependant', after: ['waiting'] }));
  await client.submit(script('echo held', { name: 'held', priority: 0 }));
  berth.write({ 'tree/a': 'first', 'tree/inner/b': 'second' });
  await client.put(berth.path('tree'));
  await sleep(2000);
  await berth.ok(['backup', 'backup']);
  await execa('tar', ['-czf', `${folder}/backup.tar.gz`, '--owner=0', '--group=0', 'backup'], { cwd: berth.folder });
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

const surface = await publicSurface((path) => import(`../../dist/${path}.js`));
writeFileSync(`${folder}/surface.txt.gz`, gzipSync(surface.join('\n')));
const [cluster, berth] = [new TestCluster(), new TestBerth()];
await recordHistories(cluster).finally(() => cluster.dispose());
await recordState(berth).finally(() => berth.dispose());
