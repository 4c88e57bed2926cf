import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { execa } from 'execa';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { gated, IMAGE, on, ready, release, script, unique, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';
import { importHostPrograms } from '../support/programs.js';

const gpus = new StandInGpus([{ id: 'w', model: 'NVIDIA A10', mib: 23_028 }]);
afterAll(() => gpus.dispose());

let control, node, ann, asAnn;
useCluster(async (cluster) => {
  [control, node] = await Promise.all([cluster.addHost('control'), cluster.addHost('node', gpus.hostOptions)]);
  control.write({ 'home/policy.yaml': 'defaults: { gpu_hold_after_stop: 1h }' });
  await control.up();
  await cluster.join(node);
  ann = await control.addUser('ann');
  // A laptop: the tests' own network, with no Docker, from which only the API can be reached.
  asAnn = (args, options = {}) =>
    execa(process.execPath, [control.command.at(-1), ...args], {
      env: { BERTH_URL: control.addresses.url, BERTH_TOKEN: ann.token, DOCKER_HOST: `unix://${control.path('none')}` },
      reject: false,
      ...options,
    });
});

const ok = async (...args) => {
  const { stdout, stderr, exitCode } = await asAnn(args);
  expect(exitCode, stderr).toBe(0);
  return stdout;
};
const gpuHolders = async () =>
  (await control.client.sharing.gpus())[0].holders.map(({ type, state }) => `${type} ${state}`);

async function forward(id, spec) {
  const command = asAnn(['forward', id, spec]);
  onTestFinished(() => void command.kill());
  return Number(/:(\d+) /.exec(await once(command.stdout, 'data'))[1]);
}
const ask = (port, bytes) => buffer(connect({ host: '127.0.0.1', port, allowHalfOpen: true }).end(bytes));

describe('a workspace', () => {
  test('keeps the changes to its project, which any of its users can make', async () => {
    control.write({ 'code/train.py': 'first', 'code/old': '', 'data/rows': 'input' });
    const flags = ['--runner', 'node', '-u', '1000', '--project', control.path('code')];
    await ok('workspace', 'start', 'edit', ...flags, '--in', `${control.path('data')}:/project/data`, IMAGE);
    await ok('exec', 'edit', 'sh', '-c', 'echo " second" >>train.py && rm old && echo new >notebook');
    await ok('workspace', 'stop', 'edit');
    await ok('workspace', 'resume', 'edit');
    expect(await ok('exec', 'edit', 'sh', '-c', 'echo *; cat train.py notebook data/rows')).toBe(
      'data notebook train.py\nfirst second\nnew\ninput',
    );
    await ok('workspace', 'snapshot', 'edit');
    expect(await ok('run', 'edit', 'cat', '/project/notebook')).toBe('new');
    await ok('workspace', 'rm', '--force', 'edit');
    await expect.poll(() => node.docker('volume', 'ls', '-q')).toBe('');
  });

  test('keeps its files and its GPU through a stop, and its snapshot runs on another runner', async () => {
    expect(await ok('workspace', 'start', 'dev', '--gpus', '1', IMAGE)).toBe('dev running');
    expect(await node.docker('ps', '-a', '--format', '{{.Names}}')).toMatch(/^berth-vps-/);
    await ok('exec', 'dev', 'sh', '-c', 'echo $NVIDIA_VISIBLE_DEVICES > /notes');
    const waiting = await control.client.submit(
      unique('true', { runtime_constraints: { gpu: { device_count: 1 } }, priority: 1000 }),
    );
    expect(await ok('workspace', 'stop', 'dev')).toBe('dev stopped');
    expect(await gpuHolders()).toEqual(['workspace stopped']);
    expect((await asAnn(['exec', 'dev', 'true'])).stderr).toContain('dev is not running');

    expect(await ok('workspace', 'resume', 'dev')).toBe('dev running');
    expect(await ok('exec', 'dev', 'sh', '-c', 'echo more >> /notes; cat /notes')).toBe('GPU-w\nmore');
    expect((await control.client.show(waiting.uuid)).status).toBe('queued');
    expect(await ok('workspace', 'snapshot', 'dev', 'tried:1')).toBe('tried:1');
    expect(await ok('run', '--runner', 'control', 'tried:1', 'cat', '/notes')).toBe('GPU-w\nmore');

    expect((await asAnn(['workspace', 'rm', 'dev'])).stderr).toContain('stop it first');
    await ok('workspace', 'rm', '--force', 'dev');
    expect((await control.client.wait(waiting.uuid)).outcome).toBe('succeeded');
    await expect.poll(() => node.docker('images', '-q', 'berth-vps-*')).toBe('');
    expect(await ann.client.workspaces.list()).toEqual([]);
  });

  test('goes back to its last stop if its container is removed from outside, and keeps its runner from removal', async () => {
    await ok('workspace', 'start', 'torn', '--runner', 'node', IMAGE);
    await ok('exec', 'torn', 'touch', '/first');
    await ok('workspace', 'stop', 'torn');
    expect((await control.cli(['runner', 'remove', 'node'])).stderr).toContain('has the files of 1 workspace');
    await ok('workspace', 'resume', 'torn');
    await ok('exec', 'torn', 'true');
    await node.docker('rm', '-f', await node.docker('ps', '-q'));
    await expect.poll(() => ann.client.workspaces.show('torn')).toMatchObject({ status: 'stopped' });
    await ok('workspace', 'resume', 'torn');
    expect(await ok('exec', 'torn', 'ls', '/first')).toBe('/first');
    await ok('workspace', 'rm', '--force', 'torn');
    await expect.poll(() => node.docker('ps', '-aq')).toBe('');
  });

  test('keeps its files when its container dies, and is snapshotted before the policy removes it', async () => {
    await ok('workspace', 'start', 'old', '--gpus', '1', IMAGE, '--', 'sh', '-c', 'echo work > /work; exec sleep 600');
    await expect.poll(() => asAnn(['exec', 'old', 'cat', '/work'])).toHaveProperty('stdout', 'work');
    await node.docker('kill', await node.docker('ps', '-q'));
    await expect
      .poll(() => ann.client.workspaces.show('old'))
      .toMatchObject({ status: 'stopped', note: 'the command exited with code 137' });

    control.write({ 'home/policy.yaml': 'defaults: { gpu_hold_after_stop: 1s, container_hold_after_stop: 2s }' });
    await expect.poll(() => ann.client.workspaces.list()).toEqual([]);
    const { name } = (await ann.client.images.list()).find(({ name }) => name.startsWith('old:removed-'));
    expect([await ok('run', '--runner', 'control', name, 'cat', '/work'), await gpuHolders()]).toEqual(['work', []]);
  });
});

describe('exec', () => {
  test('passes bytes, the end of input and the exit code, and takes the job out of reuse', async () => {
    const request = gated('true', on('node'));
    const job = await ready(control, await ann.client.submit(request));
    const input = randomBytes(3_000_000);
    const { stdout, stderr, exitCode } = await asAnn(
      ['exec', '-i', '-e', 'X=1', job.uuid, 'sh', '-c', 'md5sum; echo $X >&2; exit 9'],
      { input },
    );
    expect([stdout, stderr, exitCode]).toEqual([`${createHash('md5').update(input).digest('hex')}  -`, '1', 9]);
    expect((await asAnn(['exec', job.uuid, 'nothing'])).exitCode).toBeGreaterThanOrEqual(126);
    await release(node, job);
    await ann.client.wait(job.uuid);
    expect((await ann.client.run({ ...request, only_existing: true })).outcome).toBe('unsatisfied');
  });

  test('is for the owner and admins, and for nobody while another user shares the container', async () => {
    const request = gated('true', on('node'));
    const job = await ready(control, await ann.client.submit(request));
    const bob = await control.addUser('bob');
    await expect(bob.client.exec(job.uuid, ['true'])).rejects.toThrow('there is no request');
    await expect(bob.client.connect(job.uuid, 80)).rejects.toThrow('there is no request');
    const his = await bob.client.submit(request);
    expect((await control.until(his.uuid, 'running')).container_uuid).toBe(job.container_uuid);
    await expect(ann.client.connect(job.uuid, 80)).rejects.toThrow("another user's request shares");
    await bob.client.cancel(his.uuid);
    expect(await control.client.exec(job.uuid, ['touch', '/tmp/go'])).toBe(0);
  });

  test('gives a real terminal, with resize and Ctrl-C', async () => {
    const job = await ready(control, await ann.client.submit(gated('true', on('node'))));
    const env = { BERTH_URL: control.addresses.url, BERTH_TOKEN: ann.token };
    const driver = new URL('../fixtures/terminal.py', import.meta.url).pathname;
    const { stdout } = await execa(
      'python3',
      [driver, process.execPath, control.command.at(-1), 'exec', '-it', job.uuid, 'sh'],
      { env },
    );
    expect(stdout).toBe('exit code 130');
    await release(node, job);
  });
});

describe('forward', () => {
  const server = (command) => script(`${command} echo ready; sleep 600`, { ...on('node'), use_existing: false });

  test('reaches loopback in a container with no network, keeps half-close, and recovers after a restart', async () => {
    const job = await ready(control, await ann.client.submit(server('nc -ll -p 7 -e md5sum &')));
    const port = await forward(job.uuid, '7:0');
    const bytes = randomBytes(20_000_000);
    const digest = `${createHash('md5').update(bytes).digest('hex')}  -\n`;
    expect(String(await ask(port, bytes))).toBe(digest);
    await expect(ann.client.connect(job.uuid, 8)).rejects.toThrow('nothing listens on port 8');
    process.kill(control.pid('control'), 'SIGKILL');
    await expect.poll(() => ask(port, bytes).then(String, String), { interval: 500 }).toBe(digest);
    expect(await node.shell('ss -Hltun')).toBe('');
    await ann.client.kill(job.uuid);
    await expect.poll(() => node.docker('ps', '-aq')).toBe('');
  });

  test('needs no shell in the image, and carries UDP and 200 connections at once', async () => {
    await importHostPrograms(node, 'berth-test/node', [process.execPath]);
    const code = `net.createServer({ allowHalfOpen: true }, (s) => s.pipe(s)).listen(7, '127.0.0.1');
      const udp = dgram.createSocket('udp4', (data, from) => udp.send(data.reverse(), from.port)).bind(7, '127.0.0.1', () => console.log('ready'))`;
    const job = await ready(
      control,
      await ann.client.submit({
        container_image: 'berth-test/node',
        command: [process.execPath, '-e', code],
        ...on('node'),
      }),
    );
    const sockets = await Promise.all(Array.from({ length: 200 }, () => ann.client.connect(job.uuid, 7)));
    expect(await Promise.all(sockets.map((socket, n) => text(socket.end(String(n)))))).toEqual(
      sockets.map((_, n) => String(n)),
    );
    const udp = createSocket('udp4');
    onTestFinished(() => void udp.close());
    udp.send('abc', await forward(job.uuid, '7:0/udp'), '127.0.0.1');
    expect(String((await once(udp, 'message'))[0])).toBe('cba');
    await ann.client.kill(job.uuid);
  });

  test("with --stdio is OpenSSH's ProxyCommand", async () => {
    const sshd = `${process.env.TEST_SSH_SERVER}/usr/sbin/sshd`;
    await importHostPrograms(node, 'berth-test/sshd', [sshd, '/bin/sh'], {
      'etc/passwd': 'root:x:0:0::/:/bin/sh\nsshd:x:1:1::/run/sshd:/bin/sh\n',
      'run/sshd/.keep': '',
    });
    await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', control.path('key')]);
    const mounts = {
      '/key': { kind: 'text', content: control.read('key') },
      '/keys': { kind: 'text', content: control.read('key.pub') },
    };
    // sshd refuses a host key that others can read, as a mount is.
    const start = `umask 077; while read -r line; do echo "$line"; done < /key > /host; exec ${sshd} -De -f /dev/null -h /host -o ListenAddress=127.0.0.1 -o AuthorizedKeysFile=/keys -o StrictModes=no`;
    const job = await ann.client.submit({
      container_image: 'berth-test/sshd',
      command: ['/bin/sh', '-c', start],
      mounts,
      ...on('node'),
    });
    await expect.poll(() => control.log(job.uuid, 'stderr')).toContain('Server listening');
    const options = [
      `ProxyCommand=${process.execPath} ${control.command.at(-1)} forward --stdio %h %p`,
      'StrictHostKeyChecking=no',
      'UserKnownHostsFile=/dev/null',
      'BatchMode=yes',
    ];
    const env = { BERTH_URL: control.addresses.url, BERTH_TOKEN: ann.token };
    const ssh = [
      '-F',
      '/dev/null',
      '-i',
      control.path('key'),
      ...options.flatMap((option) => ['-o', option]),
      `root@${job.uuid}`,
      'read -r x; echo "$x, inside"',
    ];
    expect((await execa('ssh', ssh, { env, input: 'hello\n' })).stdout).toBe('hello, inside');
    await ann.client.kill(job.uuid);
  });
});
