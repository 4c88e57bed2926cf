import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { sampleActivity } from '../../src/host/docker/activity.js';
import { bindsConfig } from '../../src/host/docker/binds.js';
import { commitContainer, MAX_LAYERS } from '../../src/host/docker/commit.js';
import { DockerEngine } from '../../src/host/docker/engine.js';
import { securityOptionsOf } from '../../src/host/docker/security.js';
import { Gpus } from '../../src/host/gpu/gpus.js';
import { IMAGE } from '../support/e2e.js';
import { temporaryFolder } from '../support/store.js';

const engine = await DockerEngine.find();
const docker = (...args) => engine.cli(args);

async function container(...args) {
  const name = `berth-test-${randomUUID()}`;
  onTestFinished(() => docker('rm', '--force', name));
  await docker('run', '--name', name, '--network', 'none', ...args);
  return name;
}

test.each([
  ['docker exec', (name) => `docker exec -it ${name} sh`, 'exit\n'],
  ['docker attach', (name) => `docker attach --detach-keys=q ${name}`, 'q'],
])('a terminal of %s counts for as long as it is open', async (_, command, leave) => {
  const name = await container('--detach', '-it', IMAGE, 'sh');
  const terminals = async () =>
    (await sampleActivity(engine, new Gpus(), name, [], new AbortController().signal)).terminals;
  expect(await terminals()).toBe(0);
  const session = execa('script', ['-qec', `exec ${command(name)}`, '/dev/null'], { reject: false });
  onTestFinished(() => void session.kill());
  await expect.poll(terminals).toBe(1);
  // Typed again and again, since what comes before the terminal is ready is lost.
  session.stdin.on('error', () => {});
  const leaveAndCount = () => {
    session.stdin.write(leave);
    return terminals();
  };
  await expect.poll(leaveAndCount, { interval: 500 }).toBe(0);
});

test("under SELinux only Berth's own folders are relabelled, and nested mounts keep their order and modes", async () => {
  const folder = temporaryFolder();
  const [own, site] = [join(folder, 'own'), join(folder, 'own-site')];
  for (const path of [`${own}/in/site`, `${own}/out`, `${own}/odd`, site]) mkdirSync(path, { recursive: true });
  writeFileSync(join(site, 'file'), 'site');
  const binds = [
    { source: `${own}/in`, target: '/in', readOnly: true },
    { source: site, target: '/in/site', readOnly: true },
    { source: `${own}/out`, target: '/out', readOnly: false },
    { source: `${own}/odd`, target: '/a:b', readOnly: false },
  ];
  const Cmd = ['sh', '-c', 'cat /in/site/file > /out/file && ! touch /in/new && touch /a:b/new'];
  const { Id } = await engine.json('POST', '/containers/create', {
    json: { Image: IMAGE, Cmd, NetworkDisabled: true, HostConfig: bindsConfig(binds, [own]) },
  });
  onTestFinished(() => docker('rm', '--force', Id));
  await docker('start', '--attach', Id);
  expect(readFileSync(`${own}/out/file`, 'utf8')).toBe('site');
  const { Mounts } = await engine.json('GET', `/containers/${Id}/json`);
  const modes = Object.fromEntries(Mounts.map(({ Destination, Mode }) => [Destination, Mode]));
  expect(modes).toEqual({ '/in': 'ro,z', '/in/site': '', '/out': 'rw,z', '/a:b': '' });

  const reporting = async (SecurityOptions) =>
    (await securityOptionsOf({ json: async () => ({ SecurityOptions }) })).includes('name=selinux');
  expect([await reporting(['name=seccomp,profile=builtin', 'name=selinux']), await reporting(null)]).toEqual([
    true,
    false,
  ]);
});

/** The test image with empty layers on top. */
async function imageWithLayers(count, tag) {
  const folder = mkdtempSync(join(tmpdir(), 'berth-layers-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await execa('sh', ['-c', `docker save ${IMAGE} | tar -x`], { cwd: folder });
  const [manifest] = JSON.parse(readFileSync(join(folder, 'manifest.json')));
  const { history: _, ...config } = JSON.parse(readFileSync(join(folder, manifest.Config)));
  const empty = Buffer.alloc(1024);
  while (manifest.Layers.length < count) {
    manifest.Layers.push('empty.tar');
    config.rootfs.diff_ids.push(`sha256:${createHash('sha256').update(empty).digest('hex')}`);
  }
  const files = {
    'empty.tar': empty,
    'config.json': JSON.stringify(config),
    'manifest.json': JSON.stringify([{ Config: 'config.json', RepoTags: [tag], Layers: manifest.Layers }]),
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  await execa('sh', ['-c', 'tar -c "$@" | docker load', 'sh', ...Object.keys(files), manifest.Layers[0]], {
    cwd: folder,
  });
}

test("a workspace's image is flattened before it has too many layers, and keeps its files and settings", async () => {
  const [deep, flat] = ['berth-test/deep:latest', 'berth-test/flat'];
  onTestFinished(() => docker('rmi', '--force', deep, flat));
  await imageWithLayers(MAX_LAYERS, deep);
  const odd = 'a "b" $HOME \\ c=d';
  const name = await container('-e', `ODD=${odd}`, '-w', '/my $work', deep, 'sh', '-c', 'echo kept > notes');

  expect(await commitContainer(engine, name, flat)).toMatchObject({ command: ['sh'], workdir: '/my $work' });
  expect(await docker('inspect', '--format', '{{len .RootFS.Layers}}', flat)).toBe('1');
  expect(await docker('run', '--rm', '--network', 'none', flat, 'sh', '-c', 'cat notes; printf %s "$ODD"')).toBe(
    `kept\n${odd}`,
  );
});
