import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { DockerEngine } from '../../dist/host/docker/engine.js';
import { pinFolders, unpinFolders } from '../../dist/host/docker/pinned-folders.js';
import { Scratch } from '../../dist/host/files/scratch.js';
import { LAB_GROUP, withAccounts } from '../support/accounts.js';
import {
  expectNothingLeft,
  filesOf,
  gated,
  IMAGE,
  needRoot,
  ready,
  release,
  script,
  TestBerth,
  unique,
} from '../support/e2e.js';
import { temporaryFolder } from '../support/store.js';

const [ANN, BO] = [52_001, 52_002];
const disk = mkdtempSync(join(tmpdir(), 'berth-disk-'));
const at = (path) => join(disk, path);
const berth = new TestBerth({
  settings: {
    host_roots: `${at('data')},${at('sets')}:ro,${at('home/{user}')}`,
    additional_mounts: `${at('common')}:/common`,
    runner_privileged: true,
  },
});
const users = {};

function folder(path, mode = 0o755, uid = 0, gid = uid) {
  mkdirSync(at(path), { recursive: true });
  chownSync(at(path), uid, gid);
  chmodSync(at(path), mode);
  writeFileSync(at(`${path}/name`), path);
}

beforeEach((context) => needRoot(context, 'to make Unix accounts'));
beforeAll(async () => {
  if (process.getuid() !== 0) return;
  for (const path of ['', 'sets/images', 'sets/texts', 'secret']) folder(path);
  for (const path of ['data', 'common']) folder(path, 0o1777);
  folder('data/lab', 0o2770, 0, LAB_GROUP);
  folder('data/bo', 0o700, BO);
  folder('data/bo/open', 0o777, BO);
  folder('home/ann1', 0o700, ANN);
  folder('home/bo1', 0o777, BO);
  berth.command.unshift(...withAccounts(at('etc'), { ann1: [ANN, at('home/ann1')], bo1: [BO, at('home/bo1')] }));
  berth.write({ 'home/policy.yaml': 'users: {cy: {host_folders: with_account}}' });
  await berth.up();
  for (const name of ['ann', 'bo', 'cy', 'di']) users[name] = await berth.addUser(name);
  await berth.ok(['user', 'set', 'ann', '--account', 'ann1']);
  await berth.ok(['user', 'add', 'bo', '--account', 'bo1']);
});
afterAll(async () => {
  await berth.dispose();
  await execa('rm', ['-rf', disk]);
});

const cli = (user, args) => berth.cli(args, { env: { BERTH_TOKEN: users[user].token } });
const run = (user, flags, text) => cli(user, ['run', ...flags, IMAGE, 'sh', '-c', text]);
const host = (path, fields = {}) => ({ mounts: { '/m': { kind: 'host', path: at(path), ...fields } } });

async function outcomeOf(user, request) {
  const job = await users[user].client.run(request);
  return job.failure?.message ?? (await berth.log(job.uuid));
}

test("a job with a host folder has its account's ids, name and home, and no way to root", async () => {
  const text = 'id; echo $HOME $USER; touch ~/x /lab/made; grep -E "CapBnd|NoNewPrivs" /proc/self/status | xargs';
  const { stdout, exitCode } = await run('ann', ['-v', `${at('data/lab')}:/lab`], text);
  expect([stdout.split('\n'), exitCode]).toEqual([
    [
      `uid=${ANN}(ann1) gid=${ANN}(ann1) groups=${LAB_GROUP}(lab),${ANN}(ann1)`,
      '/home/ann1 ann1',
      'CapBnd: 0000000000000000 NoNewPrivs: 1',
    ],
    0,
  ]);
  expect(statSync(at('data/lab/made'))).toMatchObject({ uid: ANN, gid: LAB_GROUP });
  expect((await run('ann', ['-v', `${at('home/{user}')}:${at('home/ann1')}`], 'cat ~/name')).stdout).toBe('home/ann1');
  expect(await outcomeOf('ann', script('id -u', { runtime_constraints: { host_folders: true } }))).toBe(`${ANN}\n`);
  expect(await outcomeOf('ann', script('id -u'))).toBe('0\n');
  expect(await berth.ok(['user', 'ls'])).toMatch(/^bo +user +\S+ +bo1$/m);
});

test("one user's job can neither delete another's folder, nor reach past it", async () => {
  expect(await outcomeOf('ann', script('rm -rf /m/bo', host('data')))).toContain('exited with code 1');
  expect(readFileSync(at('data/bo/name'), 'utf8')).toBe('data/bo');
  expect(await outcomeOf('ann', script('cat /m/name', host('data/bo/open')))).toContain('may not enter a folder above');
  expect(await outcomeOf('bo', script('cat /m/name', host('data/bo/open')))).toBe('data/bo/open');
  await expect(users.ann.client.submit(script('true', host('home/bo1')))).rejects.toThrow('none of the runners');
});

test.for([
  ['a path outside the roots', ['-v', '/etc:/m'], "under none of the runners' host_roots"],
  ['".."', ['-v', `${at('data')}/../secret:/m`], 'must not contain ".."'],
  ['a folder that is missing', ['-v', `${at('data/none')}:/m`], `local has no ${at('data/none')}`],
  ['writing to a read-only root', ['-v', `${at('sets/texts')}:/m:rw`], 'a writable one of its host_roots'],
  ['a local path', ['-v', './here:/m'], 'use --in ./here:/m'],
  ['an unknown option', ['-v', '/data:/m:shared'], '-v: expected'],
  ['-u beside a host folder', ['-u', '0', '-v', `${at('data')}:/m`], '--user: '],
  ['a working folder that Docker would make', ['-w', '/m/new', '-v', `${at('data')}:/m`], 'does not exist there'],
])('%s is refused with its cause', async ([, flags, message]) => {
  expect(await run('ann', flags, 'true')).toMatchObject({ exitCode: 125, stderr: expect.stringContaining(message) });
});

test('a link is followed within its root, and never out of it', async () => {
  symlinkSync(at('data/lab'), at('data/latest'));
  symlinkSync(at('secret'), at('data/out'));
  symlinkSync('../secret', at('sets/out'));
  expect(await outcomeOf('ann', script('cat /m/name', host('data/latest')))).toBe('data/lab');
  expect(await outcomeOf('ann', script('cat /m', host('data/latest/name')))).toBe('data/lab');
  for (const path of ['data/out', 'data/out/name', 'sets/out'])
    expect(await outcomeOf('di', script('cat /m/name', host(path)))).toContain('a link leads out of');
});

test('a folder that is swapped for a link after any of the checks is still not left', async () => {
  const engine = await DockerEngine.find();
  const [uuid, scratch] = ['swapped', new Scratch(temporaryFolder(), '')];
  onTestFinished(() => unpinFolders(engine, uuid, scratch));
  const place = { source: at('data/swap'), folder: at('data/swap'), root: at('data'), anchor: at('data') };
  const pin = () => pinFolders(engine, { uuid, scratch }, [{ ...place, target: '/m', readOnly: false }]);
  const swap = (target) => execa('sh', ['-c', `mv swap kept; ln -s ${target} swap`], { cwd: at('data') });

  folder('data/swap');
  const [{ volume }] = await pin();
  await swap(at('secret'));
  expect(await berth.docker('run', '--rm', '-v', `${volume.name}:/m`, IMAGE, 'cat', '/m/name')).toBe('data/swap');
  await unpinFolders(engine, uuid, scratch);
  await expect(pin()).rejects.toThrow('a link leads out of');
  await unpinFolders(engine, uuid, scratch);
  // The helper has the host's /usr at the same path, so the two would be the same folder.
  await execa('ln', ['-sfn', '/usr', at('data/swap')]);
  await expect(pin()).rejects.toThrow('a link leads out of');
  expect(readFileSync(at('data/kept/name'), 'utf8')).toBe('data/swap');
});

test('nobody enters such a job as another user, and its end leaves the folder whole and nothing else', async () => {
  const job = await ready(berth, await users.ann.client.submit(gated('true', host('data/lab'))));
  expect((await cli('ann', ['exec', job.uuid, 'id', '-u'])).stdout).toBe(String(ANN));
  expect((await cli('ann', ['exec', '-u', '0', job.uuid, 'id'])).stderr).toContain('all of it runs as ann1');
  const named = (kind) => berth.docker(...kind, '-q', '--filter', `name=${job.container_uuid}`);
  await expect.poll(async () => (await named(['ps', '-a'])).split('\n')).toHaveLength(1);
  await release(berth, job);
  await expectNothingLeft(berth, job);
  expect([await named(['volume', 'ls']), existsSync(at('data/lab/name'))]).toEqual(['', true]);
});

test('a job on data sets alone is reused until a version changes, and only under the same account', async () => {
  const request = unique('cat /m/name; ! touch /m/x', host('sets/images'));
  const isReused = async (user, asked = request) => (await users[user].client.run(asked)).attempts[0].reused;
  await berth.ok(['dataset', 'set', at('sets/images'), '2030-01']);
  expect([await isReused('ann'), await isReused('ann'), await isReused('bo')]).toEqual([false, true, false]);
  const mixed = { ...request, mounts: { ...request.mounts, '/t': { kind: 'host', path: at('sets/texts') } } };
  expect([await isReused('ann', mixed), await isReused('ann', mixed)]).toEqual([false, false]);

  const slow = gated('true', host('sets/images'));
  const running = await ready(berth, await users.ann.client.submit(slow));
  await berth.ok(['dataset', 'set', at('sets/images'), '2030-02']);
  await release(berth, running);
  await users.ann.client.wait(running.uuid);
  const changed = await users.ann.client.run(request);
  expect(JSON.stringify((await users.ann.client.why(changed.uuid)).nearest)).toMatch(/2030-01.*2030-02/);
  await berth.ok(['dataset', 'set', at('sets/images'), '2030-01']);
  expect(await isReused('ann')).toBe(true);
  expect((await users.ann.client.run({ ...slow, only_existing: true })).outcome).toBe('unsatisfied');
  await expect(users.ann.client.admin.setDataSet(at('data'), '1')).rejects.toThrow('only an admin');
});

test('a run from a project folder goes on from its checkpoint as its account, and writes to the shared disk', async () => {
  const train = `umask 077; echo step >>/ckpt/steps; cp /ckpt/steps ~/steps; echo built >cache
    [ $BERTH_RESUMED = 1 ] || { echo ready; sleep 600; }; cat /data/name /ckpt/steps >/out/model`;
  berth.write({ 'project/train.sh': train });
  const flags = [
    '--project',
    './project',
    '--checkpoint',
    '/ckpt',
    '--out',
    '/out',
    '-v',
    `${at('sets/texts')}:/data:ro`,
  ];
  const home = ['-v', `${at('home/ann1')}:${at('home/ann1')}`];
  const { stdout: uuid } = await run('ann', ['-d', ...flags, ...home], 'sh -e train.sh');
  await users.ann.client.requeue((await ready(berth, { uuid })).uuid);
  expect(await users.ann.client.wait(uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  expect(await filesOf(berth, uuid)).toEqual({ model: 'sets/textsstep\nstep\n' });
  expect(statSync(at('home/ann1/steps')).uid).toBe(ANN);
  expect(await berth.ok(['show', uuid])).toMatch(/Runs as +ann1/);
});

test('a user with no account works as before, unless the policy denies it', async () => {
  expect(await outcomeOf('di', script('id -u', host('data')))).toBe('0\n');
  expect((await run('cy', ['--host-folders'], 'true')).stderr).toContain('berth user set cy --account LOGIN');
  await berth.client.admin.setAccount('cy', 'nosuch');
  expect(await outcomeOf('cy', script('true', host('data')))).toBe('local has no account nosuch');
  await berth.ok(['user', 'set', 'cy', '--no-account']);
});

test("-u is Docker's, and counts in reuse", async () => {
  const idOf = async (...flags) => (await run('ann', flags, 'id -u; id -g')).stdout;
  expect([await idOf('-u', '12:34'), await idOf('-u', '56'), await idOf()]).toEqual(['12\n34', '56\n0', '0\n0']);
});

test('a workspace is its account with host folders, and root without', async () => {
  const inside = (user, name, text) => cli(user, ['exec', name, 'sh', '-c', text]).then(({ stdout }) => stdout);
  for (const [user, name, flags] of [
    ['ann', 'usual', []],
    ['ann', 'bare', ['--no-host-folders']],
    ['cy', 'denied', []],
  ])
    expect((await cli(user, ['workspace', 'start', ...flags, name, IMAGE])).exitCode).toBe(0);
  const text = 'id -u; cat /common/name';
  expect([await inside('ann', 'bare', text), await inside('cy', 'denied', text)]).toEqual(['0', '0']);
  expect(await inside('ann', 'usual', `echo kept >~/note; ${text}`)).toBe(`${ANN}\ncommon`);
  await users.ann.client.workspaces.stop('usual');
  await cli('ann', ['workspace', 'resume', 'usual']);
  expect(await inside('ann', 'usual', 'id -u; cat ~/note')).toBe(`${ANN}\nkept`);
  for (const [user, name] of [
    ['ann', 'usual'],
    ['ann', 'bare'],
    ['cy', 'denied'],
  ])
    await users[user].client.workspaces.remove(name, { force: true });
});
