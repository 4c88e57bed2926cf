import { chmodSync, chownSync, mkdirSync } from 'node:fs';
import { execa } from 'execa';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { needRoot, OUT, ownBerth, script, TestBerth } from '../support/e2e.js';
import { asAccount, dropPrivileges, NOBODY, openCopy } from '../support/unprivileged.js';

const OTHER = 65_533;

beforeEach((context) => needRoot(context, 'to act as several accounts'));

describe.each([
  ['root', 0],
  ['an ordinary user', NOBODY],
])('a Berth that is run by %s', (_, owner) => {
  const berth = new TestBerth();
  let job;

  beforeAll(async () => {
    if (process.getuid() !== 0) return;
    // A site may make the home itself, open to all.
    mkdirSync(berth.home);
    chmodSync(berth.home, 0o755);
    chownSync(berth.home, owner, owner);
    await openCopy(berth, process.env.BERTH_TEMPORAL_BINARY, 'temporal');
    await openCopy(berth, process.execPath, 'node');
    await openCopy(berth, `${root}/node_modules`, 'node_modules');
    if (owner !== 0) await dropPrivileges(berth);
    await berth.up();
    job = await berth.client.run(script('echo private | tee /out/f', OUT));
  });
  afterAll(() => berth.dispose());

  function runAs(uid, command, env = {}) {
    const [program, ...args] = [...asAccount(uid), ...command];
    const options = { cwd: '/', reject: false, all: true, extendEnv: false };
    return execa(program, args, { ...options, env: { PATH: process.env.PATH, HOME: '/none', USER: 'test', ...env } });
  }

  async function describeAs(uid, token?, id = job.uuid) {
    const env = {
      TEMPORAL_ADDRESS: berth.addresses.temporal,
      ...(token && { TEMPORAL_API_KEY: token, TEMPORAL_TLS: 'false' }),
    };
    return (await runAs(uid, [berth.path('temporal'), 'workflow', 'describe', '-w', id], env)).all;
  }

  async function browseAs(uid, token?) {
    const headers = token ? { authorization: `Basic ${btoa(`any:${token}`)}` } : {};
    const url = `${berth.addresses.temporal_ui}/api/v1/namespaces/default/workflows/${job.uuid}`;
    const program = `fetch(process.argv[1], { headers: JSON.parse(process.argv[2]) })
      .then(async (r) => console.log(r.status, r.headers.get('www-authenticate'), await r.text()))`;
    return (await runAs(uid, [berth.path('node'), '-e', program, url, JSON.stringify(headers)])).all;
  }

  async function sdkAs(uid, apiKey?) {
    const program = `const { Client, Connection } = require(process.argv[1]);
      new Client({ connection: Connection.lazy(JSON.parse(process.argv[2])) }).workflow.getHandle(process.argv[3])
        .result().then(({ outcome }) => console.log(outcome), (error) => console.log(error.cause.details))`;
    const options = JSON.stringify({ address: berth.addresses.temporal, apiKey, tls: false });
    const sdk = berth.path('node_modules/@temporalio/client');
    return (await runAs(uid, [berth.path('node'), '-e', program, sdk, options, job.uuid])).all;
  }

  test('has Temporal and its Web UI open to that account and to root, with no token', async () => {
    for (const uid of new Set([owner, 0])) {
      expect(await describeAs(uid)).toContain('containerRequestWorkflow');
      expect(await browseAs(uid)).toMatch(/^200 .*containerRequestWorkflow/s);
    }
    expect(await berth.ok(['doctor'])).toMatch(/ok +Access +other accounts on this machine need an admin's token/);
  });

  test("opens them to another account only with an admin's token, while that is valid", async () => {
    const [user, admin] = [await berth.addUser('alice'), await berth.client.admin.addUser('ops', { admin: true })];
    expect(await describeAs(OTHER, admin.token)).toContain('containerRequestWorkflow');
    expect(await describeAs(OTHER, admin.token, 'absent')).toContain('not found');
    expect(await browseAs(OTHER, admin.token)).toMatch(/^200 .*containerRequestWorkflow/s);

    expect(await sdkAs(OTHER, admin.token)).toBe('succeeded');
    expect(await sdkAs(OTHER)).toContain('open only to the account that runs Berth');

    await berth.ok(['token', 'ops', '--revoke-others']);
    for (const token of [undefined, user.token, berth.read('home/runner.token').trim(), admin.token]) {
      expect(await describeAs(OTHER, token)).toContain('open only to the account that runs Berth');
      expect(await browseAs(OTHER, token)).toMatch(/^401 Basic .*open only to the account that runs Berth/);
    }
  });

  test("has none of the server's own ports on the machine's network, and others cannot enter the server's", async () => {
    const pid = berth.pid('temporal');
    const listeners = async (prefix) =>
      (await runAs(0, [...prefix, 'ss', '-Hltnp'])).stdout.split('\n').filter((line) => line.includes(`pid=${pid},`));
    const enter = ['nsenter', `--net=/proc/${pid}/ns/net`];
    expect((await listeners(enter)).length).toBeGreaterThan(5);
    expect(await listeners([])).toEqual([]);
    expect((await runAs(OTHER, [...enter, 'true'])).all).toContain('Permission denied');
  });

  test('keeps its files from other accounts, also those that an earlier release left open', async () => {
    const find = ['find', berth.home, '-mindepth', '1', '-readable', '-printf', '%P\n'];
    // The ownership file is for another program to read, and the ballast holds no data.
    const readable = async () =>
      (await runAs(OTHER, find)).stdout.split('\n').filter((path) => !/^(opa|ballast)/.test(path));
    expect((await readable()).sort()).toEqual(['ca.crt', 'runner.name']);
    await berth.ok(['down']);
    await execa('sh', ['-c', 'chmod -R go+rX *.db* blocks logs git'], { cwd: berth.home });
    await berth.up();
    expect((await readable()).sort()).toEqual(['ca.crt', 'runner.name']);
  });
});

test('on a host that allows no network namespace, Berth works, and up and doctor say that Temporal is open', async () => {
  // The limit holds only inside this user namespace.
  const forbid = 'echo 0 > /proc/sys/user/max_net_namespaces && exec "$@"';
  const berth = ownBerth({ prefix: ['unshare', '--map-root-user', 'sh', '-c', forbid, 'sh'] });
  const warning = /Every account on this machine can reach Temporal.*unshare failed/;
  expect(await berth.cli(['up', '--detach', '--no-runner'])).toMatchObject({
    exitCode: 0,
    stderr: expect.stringMatching(warning),
  });
  expect((await berth.cli(['doctor'])).stdout).toMatch(new RegExp(`warning +Access +${warning.source}`));

  berth.command = berth.command.slice(berth.prefix.length);
  expect((await berth.cli(['doctor'])).stdout).toMatch(/warning +Access +Every account.*Restart Berth to close it/);
});
