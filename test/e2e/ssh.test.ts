import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { LAB_GROUP, withAccounts } from '../support/accounts.js';
import { dockerName, gated, IMAGE, needRoot, ready, TestBerth } from '../support/e2e.js';
import { importHostPrograms } from '../support/programs.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

const ANN = 52_001;
const berth = new TestBerth();
const HOME = berth.path("Ann's 100% home");
const BIG = randomBytes(5_000_000);
const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');

const start = async (name, fields) => berth.until((await berth.client.submit({ name, ...fields })).uuid, 'running');

beforeAll(async () => {
  fs.mkdirSync(berth.path('disk'));
  berth.env.BERTH_HOST_ROOTS = berth.path('disk');
  if (process.getuid() === 0) berth.command.unshift(...withAccounts(berth.path('etc'), { ann1: [ANN, '/home/ann1'] }));
  berth.write({ 'tree/a b.txt': 'one', 'tree/sub/run.sh': 'two', 'tree/sub/big': BIG, big: BIG });
  fs.chmodSync(berth.path('tree/sub/run.sh'), 0o755);
  fs.utimesSync(berth.path('tree/a b.txt'), 1e9, 1e9);
  await Promise.all([
    berth.up(),
    importPythonImage(),
    importHostPrograms(berth, 'berth-test/rsync', ['/bin/sh', '/usr/bin/rsync']),
    importHostPrograms(berth, 'berth-test/no-shell', ['/usr/bin/sleep']),
  ]);
  await Promise.all([
    berth.ok(['workspace', 'start', 'dev', PYTHON_IMAGE]),
    berth.ok(['workspace', 'start', 'sync', 'berth-test/rsync']),
    start('bare', { container_image: 'berth-test/no-shell', command: ['/usr/bin/sleep', '3600'] }),
    berth.ok(['ssh-config'], { env: { HOME } }),
  ]);
  // OpenSSH looks for its settings in the account's home, whatever HOME says.
  fs.symlinkSync(`${HOME}/.ssh/config`, berth.path('config'));
  await inDev(`mkdir -p /root /home/bo && chown 1000:1000 /home/bo && echo lab:x:50:bo > /etc/group
    printf 'root:x:0:0::/root:/bin/bash\\nbo:x:1000:1000::/home/bo:/bin/sh\\n' > /etc/passwd`);
});
afterAll(() => berth.dispose());

async function inDev(text) {
  const chunks = [];
  const output = new PassThrough().on('data', (chunk) => chunks.push(chunk));
  expect(await berth.client.exec('dev', ['sh', '-c', text], { stdout: output, stderr: output }), `${chunks}`).toBe(0);
  return Buffer.concat(chunks).toString().trim();
}

/** Runs a client as an editor does, with none of Berth's variables. */
const run = (program, args, { env = {}, ...options } = {}) =>
  execa(program, program === 'rsync' ? ['-e', 'ssh -F config', ...args] : ['-F', 'config', ...args], {
    ...{ cwd: berth.folder, reject: false, extendEnv: false, ...options },
    env: { HOME, PATH: process.env.PATH, ...env },
  });

async function ok(program, args, options?) {
  const { stdout, stderr, exitCode } = await run(program, args, options);
  expect([stderr, exitCode]).toEqual(['', 0]);
  return stdout;
}

const expectSame = async (a, b) =>
  expect(await execa('diff', ['-r', '--no-dereference', a, b], { cwd: berth.folder })).toHaveProperty('stdout', '');

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function useTerminal(command) {
  const driver = new URL('../fixtures/terminal.py', import.meta.url).pathname;
  const options = { cwd: berth.folder, env: { ...berth.env, HOME } };
  expect((await execa('python3', [driver, ...command], options)).stdout).toBe('exit code 130');
}

describe('berth ssh', () => {
  test("gives a command line to the user's shell in its home, with stdin and the exit code", async () => {
    const line = ['echo $SHELL $USER $PWD;', 'cat;', 'echo no >&2; exit 7'];
    const result = await berth.cli(['ssh', 'dev', ...line], { input: 'in' });
    expect(result).toMatchObject({ stdout: '/bin/bash root /root\nin', stderr: 'no', exitCode: 7 });
    expect(await berth.ok(['ssh', '-l', 'bo', 'dev'], { input: 'echo $USER $PWD' })).toBe('bo /home/bo');
    expect(await berth.cli(['ssh', 'nobody'])).toMatchObject({ exitCode: 125 });
  });

  test('gives a terminal, with resize and Ctrl-C', () => useTerminal(['/usr/bin/env', ...berth.command, 'ssh', 'dev']));
});

test('exec -d leaves a command running, and reports one that cannot start', async () => {
  await berth.ok(['exec', '-d', 'dev', 'sh', '-c', 'until [ -e /go ]; do echo .; sleep 0.1; done; touch /went']);
  await inDev('touch /go; until [ -e /went ]; do sleep 0.1; done');
  const missing = await berth.cli(['exec', '-d', 'dev', 'nothing']);
  expect(missing).toMatchObject({ exitCode: 126, stderr: expect.stringContaining('"nothing"') });
});

describe('OpenSSH', () => {
  test('carries bytes on all three streams through new keys, and the exit code', async () => {
    const line = 'cat > /tmp/in; cat /tmp/in; cat /tmp/in >&2; cat /tmp/in; exit 9';
    const ssh = run('ssh', ['-o', 'RekeyLimit=4M', 'dev.berth', line], { input: BIG, encoding: 'buffer' });
    const { stdout, stderr, exitCode } = await ssh;
    expect([md5(stdout), md5(stderr), exitCode]).toEqual([md5(Buffer.concat([BIG, BIG])), md5(BIG), 9]);
  });

  test('gives a terminal, with resize and Ctrl-C', () => useTerminal(['/usr/bin/ssh', '-F', 'config', 'dev.berth']));

  test('runs a piped script and reaches its server through -D, as VS Code does, and through -L', async () => {
    const [socks, local] = [await freePort(), await freePort()];
    const editor = run('ssh', ['-T', '-D', String(socks), 'dev.berth', 'bash'], { stdin: 'pipe' });
    onTestFinished(() => void editor.kill());
    editor.stdin.write(`cat > server.py <<'END'
import hashlib, socket
server = socket.create_server(("127.0.0.1", 0))
print(f"listeningOn=={server.getsockname()[1]}==", flush=True)
while True:
    with server.accept()[0] as client:
        client.sendall(hashlib.md5(client.makefile("rb").read()).hexdigest().encode())
END
python3 server.py &
`);
    const port = Number(/listeningOn==(\d+)==/.exec(await once(editor.stdout, 'data'))[1]);
    const dial = (to) => connect({ host: '127.0.0.1', port: to, allowHalfOpen: true });

    const proxied = dial(socks);
    proxied.write(Buffer.from([5, 1, 0]));
    await once(proxied, 'data');
    proxied.write(Buffer.from([5, 1, 0, 1, 127, 0, 0, 1, port >> 8, port & 255]));
    await once(proxied, 'data');
    expect(String(await buffer(proxied.end(BIG)))).toBe(md5(BIG));

    const forward = run('ssh', ['-N', '-L', `${local}:localhost:${port}`, 'dev.berth']);
    onTestFinished(() => void forward.kill());
    await expect.poll(async () => String(await buffer(dial(local).end('hello')))).toBe(md5('hello'));
    editor.stdin.end('kill $!; exit 3\n');
    expect(await editor).toMatchObject({ exitCode: 3, stderr: '' });
  });

  test.each(['-s', '-O'])('scp %s copies folders both ways, with modes and times', async (protocol) => {
    await ok('scp', [protocol, '-rp', 'tree', `dev.berth:~/tree${protocol}`]);
    await ok('scp', [protocol, '-rp', `dev.berth:/root/tr*${protocol}`, `back${protocol}`]);
    await expectSame('tree', `back${protocol}`);
    expect(fs.statSync(berth.path(`back${protocol}/a b.txt`)).mtimeMs).toBe(1e12);
    expect(fs.statSync(berth.path(`back${protocol}/sub/run.sh`)).mode & 0o777).toBe(0o755);
    const refused = await run('scp', [protocol, 'big', 'bo@dev.berth:/root/']);
    expect(refused).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(/permission denied/i) });
  });

  test('sftp and scp work in an image that has no shell', async () => {
    const input = `mkdir /d\ncd /d\nput big\nrename big moved\nln -s /d/moved link\nchmod 600 link\nls -l\ndf\nrm link`;
    const listing = await ok('sftp', ['-b', '-', 'bare.berth'], { input });
    expect(listing).toMatch(/^lrwxrwxrwx .* link\n-rw------- +1 0 +0 +5000000 .* moved$/m);
    await ok('scp', ['-O', 'bare.berth:/d/moved', 'moved']);
    await expectSame('big', 'moved');
  });

  test("rsync runs the image's own rsync", async () => {
    await ok('rsync', ['-a', 'tree/', 'sync.berth:/tree']);
    await ok('rsync', ['-a', 'sync.berth:/tree/', 'synced']);
    await expectSame('tree', 'synced');
  });

  test("is refused for another user's workspace, and ends with its job", async () => {
    const env = { BERTH_TOKEN: (await berth.addUser('cy')).token };
    const { uuid } = await berth.client.show('dev');
    const refused = await run('ssh', [`${uuid}.berth`, 'true'], { env });
    expect(refused).toMatchObject({ exitCode: 255, stderr: expect.stringContaining('there is no request') });

    const idle = run('ssh', ['-N', '-o', 'PermitLocalCommand=yes', '-o', 'LocalCommand=echo in', 'sync.berth']);
    onTestFinished(() => void idle.kill());
    await once(idle.stdout, 'data');
    await berth.ok(['workspace', 'rm', '--force', 'sync']);
    expect((await idle).exitCode).toBe(255);
    expect((await run('ssh', ['sync.berth'])).stderr).toContain('sync is not running');
  });
});

describe('cp', () => {
  const put = (source, destination) => berth.client.copyTo('dev', `${berth.folder}/${source}`, destination);
  const get = (source, destination, options?) => berth.client.copyFrom('dev', source, berth.path(destination), options);

  test('copies a folder with its links, modes and times, with nothing in the image', async () => {
    fs.cpSync(berth.path('tree'), berth.path('linked'), { recursive: true, preserveTimestamps: true });
    fs.symlinkSync('/etc/nothing', berth.path('linked/link'));
    fs.mkdirSync(berth.path('linked/empty'), 0o700);
    await berth.ok(['cp', 'linked', 'bare:copy']);
    await berth.ok(['cp', 'bare:/copy', 'copy']);
    await expectSame('linked', 'copy');
    expect(fs.statSync(berth.path('copy/a b.txt')).mtimeMs).toBe(1e12);
    expect(fs.statSync(berth.path('copy/empty')).mode & 0o777).toBe(0o700);
    expect(fs.statSync(berth.path('copy/sub/run.sh')).mode & 0o100).toBe(0o100);
  });

  test("places things by Docker's rules", async () => {
    await inDev('mkdir /in');
    await put('tree/sub', '/in');
    await put('tree/sub/.', '/in');
    await put('tree/a b.txt', '/in/big');
    expect(await inDev('cd /in; echo $(find . | sort); cat big')).toBe(
      '. ./big ./run.sh ./sub ./sub/big ./sub/run.sh\none',
    );
    await expect(put('tree', '/in/big')).rejects.toThrow('/in/big is a file, and a folder has to go there');

    berth.write({ 'out/mine': 'mine', 'out/big': 'old' });
    await get('/in', 'out');
    await get('/in/.', 'out');
    expect([fs.readdirSync(berth.path('out')), berth.read('out/big')]).toEqual([
      ['big', 'in', 'mine', 'run.sh', 'sub'],
      'one',
    ]);
    await expect(get('/in/big', 'absent/')).rejects.toThrow('there is no folder');
  });

  test('never writes through a local link, and leaves out what is not a file', async () => {
    await inDev('mkdir -p /odd/data; cd /odd; echo x > data/x; mkfifo pipe; echo y > "$(printf "caf\\351")"');
    fs.mkdirSync(berth.path('elsewhere'));
    fs.mkdirSync(berth.path('odd'));
    fs.symlinkSync(berth.path('elsewhere'), berth.path('odd/data'));
    const notices = [];
    await get('/odd/.', 'odd', { onNotice: ({ kind }) => notices.push(kind) });
    expect(fs.readdirSync(berth.path('odd'))).toEqual(['caf%E9', 'data', 'data.berth-new']);
    expect([fs.readdirSync(berth.path('elsewhere')), notices]).toEqual([[], ['conflict', 'skipped']]);
  });

  test('keeps the old file, and leaves no part of the new one, when a copy is cut off', async () => {
    await inDev('mkdir /cut; echo old > /cut/big');
    const stop = new AbortController();
    const options = { signal: stop.signal, onProgress: () => stop.abort() };
    await expect(berth.client.copyTo('dev', berth.path('big'), '/cut', options)).rejects.toThrow('aborted');
    await expect.poll(() => berth.docker('ps', '-aq', '--filter', 'name=berth-sftp-')).toBe('');
    expect(await inDev('ls -A /cut; cat /cut/big')).toBe('big\nold');
  });

  test('has only the rights of the Unix account that a job runs as', async (context) => {
    needRoot(context, 'to make a Unix account');
    berth.write({ 'disk/lab/notes': 'ours', 'disk/secret': 'of root' });
    fs.chownSync(berth.path('disk/lab'), 0, LAB_GROUP);
    fs.chmodSync(berth.path('disk/lab'), 0o770);
    fs.chmodSync(berth.path('disk/secret'), 0o600);
    const { client } = await berth.addUser('ann');
    await berth.ok(['user', 'set', 'ann', '--account', 'ann1']);
    const mounts = {
      '/disk': { kind: 'host', path: berth.path('disk'), writable: true },
      '/ro': { kind: 'host', path: berth.path('disk/lab'), writable: false },
    };
    const job = await ready(berth, await client.submit(gated('true', { container_image: IMAGE, mounts })));
    const from = (path, options?) => client.copyFrom(job.uuid, path, berth.path('got'), options);

    await client.copyTo(job.uuid, berth.path('big'), '/disk/lab');
    expect(fs.statSync(berth.path('disk/lab/big'))).toMatchObject({ uid: ANN, gid: ANN });
    await expect(client.copyTo(job.uuid, berth.path('big'), '/ro')).rejects.toThrow('read-only file system');
    await expect(from('/disk/secret')).rejects.toThrow('/disk/secret: permission denied');
    await expect(from('/disk/secret', { user: 'root' })).rejects.toThrow('all of it runs as ann1');
    await expect(from('/proc/self/status')).rejects.toThrow('/proc cannot be copied');
    await berth.docker('pause', dockerName(job));
    await expect(from('/disk/lab/notes')).rejects.toThrow('it is paused');
    await berth.docker('unpause', dockerName(job));
  });
});
