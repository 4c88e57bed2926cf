import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, onTestFailed, onTestFinished, test } from 'vitest';
import { Client } from '../../dist/client/index.js';
import { GATEWAY_ADDRESS, GUEST_ADDRESS } from '../../scripts/lib/guest-disk.js';
import { dockerName, filesOf, IMAGE, OUT, on, TestBerth, unique } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';
import { startTemporal } from '../support/temporal.js';
import { Guest, USERS } from './guest.js';

// Emulation is slow, so the cases share one guest, and the control host is outside it where a case allows.

const HOMES = { root: '/root/.local/share/berth', ada: '/home/ada/.local/share/berth' };
const LIMITS = 'BERTH_RUNNER_VCPUS=16 BERTH_RUNNER_RAM=32g';

const guest = new Guest();
const control = new TestBerth({
  settings: { listen: `${GATEWAY_ADDRESS}:7780`, retry_backoff: '200ms', lost_runner_time: '20m' },
});

beforeAll(async () => {
  await guest.start();
  const image = await execa('docker', ['save', IMAGE], { encoding: 'buffer', stripFinalNewline: false });
  await Promise.all([guest.shell('docker load', { input: image.stdout }), control.up('--no-runner')]);
  const docker = "docker info -f 'Docker {{.ServerVersion}}, cgroup v{{.CgroupVersion}} with {{.CgroupDriver}}'";
  const versions = `echo Debian $(cat /etc/debian_version); uname -sr; systemctl --version | head -1; ${docker}`;
  console.log(await guest.shell(`${versions}; containerd --version; runc --version | head -1`));
});
afterAll(async () => {
  await control.dispose();
  await guest.dispose();
});

const systemctl = (user, words) => guest.shell(`systemctl ${user === 'root' ? '' : '--user'} ${words}`, { user });
const logOf = (user) => guest.shell(`cat ${HOMES[user]}/berth.log`);
const scopeOf = (job) => `docker-$(docker inspect -f '{{.Id}}' ${dockerName(job)}).scope`;
const untilAnswers = (berth) => expect.poll(() => berth.client.currentUser()).toBeDefined();
const eachUser = (act) => Promise.all(USERS.map(act));

/** It takes TERM as a reason to write half a result, and to exit 0. */
const JOB = `
  trap "echo partial >/out/r; exit 0" TERM; echo ready; mkfifo /tmp/go; read _ </tmp/go & wait
  echo whole >/out/r; echo done`;

async function untilReady(berth, { uuid }) {
  await berth.until(uuid, 'running');
  await expect.poll(() => berth.log(uuid)).toContain('ready');
  return berth.client.show(uuid);
}

async function start(berth, runner, text = JOB, fields = {}) {
  const request = unique(text, on(runner, { ...OUT, ...fields }));
  const job = await berth.client.submit(request);
  onTestFailed(async () =>
    console.log(await guest.shell(`tail -n 15 ${HOMES.root}/berth.log ${HOMES.ada}/berth.log || :`)),
  );
  onTestFinished(() =>
    berth.client.cancel(job.uuid).then(
      () => {},
      () => {},
    ),
  );
  return { ...(await untilReady(berth, job)), request };
}

const inJob = (job, text) => guest.shell(`docker exec ${dockerName(job)} sh -c '${text}'`);
const release = (job) => guest.shell(`docker exec --detach ${dockerName(job)} sh -c 'echo >/tmp/go'`);

async function expectWhole(berth, job, attempts) {
  const ended = await berth.client.wait(job.uuid);
  expect([ended.outcome, ended.attempts.length]).toEqual(['succeeded', attempts]);
  expect(await filesOf(berth, job.uuid)).toEqual({ r: 'whole\n' });
  return ended;
}

/** The interrupted attempt is no success, and the same request later reuses the attempt that finished. */
async function expectRetried(berth, job, message) {
  const hasEnded = ({ attempts, state }) => attempts.length > 1 || state === 'Final';
  await expect.poll(async () => hasEnded(await berth.client.show(job.uuid))).toBe(true);
  expect((await berth.client.show(job.uuid)).attempts[0]).toMatchObject({
    state: 'Cancelled',
    failure: { message: expect.stringMatching(message) },
  });
  await release(await untilReady(berth, job));
  const { container_uuid } = await expectWhole(berth, job, 2);
  expect((await berth.client.run(job.request)).container_uuid).toBe(container_uuid);
}

async function expectSurvivesRestart(berth, user, runner, unit) {
  const job = await start(berth, runner);
  await systemctl(user, `stop ${unit}`);
  await inJob(job, 'seq 1000 >/proc/1/fd/1');
  await systemctl(user, `start ${unit}`);
  await systemctl(user, `restart ${unit}`);
  await inJob(job, 'seq 1001 2000 >/proc/1/fd/1');
  await release(job);
  await untilAnswers(berth);
  await expectWhole(berth, job, 1);
  const numbers = Array.from({ length: 2000 }, (_, index) => index + 1).join('\n');
  expect([await berth.log(job.uuid), await berth.log(job.uuid, 'stderr')]).toEqual([`ready\n${numbers}\ndone\n`, '']);
}

async function expectUninstalls(user, unit, variables = '') {
  await guest.shell(`${variables} berth service uninstall`, { user });
  expect(await systemctl(user, `show -p LoadState -p ActiveState ${unit}`)).toBe(
    'LoadState=not-found\nActiveState=inactive',
  );
  expect(
    await guest.shell(`find /etc/systemd /home/ada -name ${unit} ${user === 'root' ? '-path' : '! -path'} '/etc/*'`),
  ).toBe('');
  await expect.poll(() => guest.shell(`pgrep -a -u ${user} 'node|berth|temporal' || :`)).toBe('');
}

const token = () => control.ok(['runner', 'token']);

test('the end of the login session that started a runner does not reach its job', async () => {
  const login = guest.ssh(
    `${LIMITS} berth runner start -d --name ada --join ${await token()} >&2; echo $XDG_SESSION_ID; sleep 3600`,
    { user: 'ada', ownLogin: true, reject: false },
  );
  const { value: session } = await login.iterable().next();
  expect(session ?? (await login).stderr).toMatch(/^\d+$/);
  const job = await start(control, 'ada');
  await guest.shell(`loginctl terminate-session ${session}`);
  await expect.poll(() => guest.shell("pgrep -f '^berth runner' || :")).toBe('');
  expect(await inJob(job, 'ls /out')).toBe('');
  await release(job);
  await guest.shell(`${LIMITS} berth runner start -d`, { user: 'ada' });
  await expectWhole(control, job, 1);
});

describe('runners as services, of root and of a user', () => {
  const unit = 'berth-runner.service';
  const gpus = new StandInGpus([{ id: 'a', model: 'NVIDIA A10', mib: 23_028 }]);
  afterAll(() => gpus.dispose());

  beforeAll(async () => {
    const { stdout: input } = await execa('tar', ['-c', '-C', gpus.folder, '.'], {
      encoding: 'buffer',
      stripFinalNewline: false,
    });
    // Docker looks for NVIDIA's hook at its start. The node is FUSE's, which no container may open by default.
    await guest.shell(
      'tar -x -C /usr/local/sbin; modprobe fuse; mknod /dev/nvidia0 c 10 229; systemctl restart docker',
      { input },
    );
    // The guest has no polkit, so only root can turn lingering on.
    const refused = await guest.ssh(`berth service install --join ${await token()}`, { user: 'ada', reject: false });
    expect(refused.stderr).toContain('Run "sudo loginctl enable-linger 1000"');
    await guest.shell('loginctl enable-linger 1000');
    await eachUser(async (user) =>
      guest.shell(`${LIMITS} berth service install --name ${user} --join ${await token()}`, { user }),
    );
  });

  test('they are enabled, and take jobs after every login has ended', async () => {
    expect(await eachUser((user) => systemctl(user, `is-enabled ${unit}`))).toEqual(['enabled', 'enabled']);
    await guest.logOut('ada');
    await expect.poll(() => guest.shell('loginctl show-user ada -p State')).toBe('State=lingering');
    for (const job of await eachUser((user) => control.client.run(unique('true', on(user)))))
      expect(job.outcome).toBe('succeeded');
  });

  test.for([
    ['Docker is restarted behind its socket', () => 'systemctl restart docker', /Docker/],
    ["systemd stops its container's scope", (job) => `systemctl stop ${scopeOf(job)}`, /systemd/],
    ['systemd stops the slice of all jobs', () => 'systemctl stop berth.slice', /systemd/],
  ])('a job is retried if %s', async ([, command, message]) => {
    const jobs = await eachUser((user) => start(control, user));
    await guest.shell([...new Set(jobs.map(command))].join('; '));
    await Promise.all(jobs.map((job) => expectRetried(control, job, message)));
  });

  test("a child's out-of-memory kill just before the exit is seen every time, and never reused", async () => {
    // With much less, the kernel may kill runc itself as it starts the container.
    const runtime_constraints = { ram: 48 * 2 ** 20 };
    await eachUser(async (user) => {
      const request = unique('dd if=/dev/zero of=/dev/null bs=128M count=1; exit 0', on(user, { runtime_constraints }));
      for (let round = 0; round < 5; round++) {
        const { attempts, container } = await control.client.run(request);
        expect(attempts).toMatchObject([{ reused: false }]);
        expect(container).toMatchObject({ exit_code: 0, warnings: [{ kind: 'out_of_memory' }] });
      }
      // The next job takes over a parent cgroup that has counted those kills.
      const clean = unique('true', on(user));
      await control.client.run(clean);
      expect((await control.client.run(clean)).attempts).toMatchObject([{ reused: true }]);
    });
  });

  test('doctor finds no problem', async () => {
    for (const report of await eachUser((user) => guest.shell('berth doctor --json', { user }))) {
      expect(JSON.parse(report)).toContainEqual(expect.objectContaining({ check: 'Docker', result: 'ok' }));
      expect(report).not.toContain('"problem"');
    }
  });

  test('a job goes on through a restart of the unit, with its whole log', () =>
    eachUser((user) => expectSurvivesRestart(control, user, user, unit)));

  test("a job has its limits below its user's slice, can be paused, and has its peak memory measured", async () => {
    const hold = 'head -c 40000000 /dev/zero >/dev/shm/held';
    const runtime_constraints = { vcpus: 0.5, ram: 128 * 2 ** 20, pids: 50 };
    const job = await start(control, 'ada', `${hold}; ${JOB}`, { runtime_constraints });
    const cgroup = `/sys/fs/cgroup${await systemctl('root', `show --value -p ControlGroup ${scopeOf(job)}`)}`;
    const read = (files) => guest.shell(`cd ${cgroup}; cat ${files}`);
    expect(cgroup).toMatch(/^\/sys\/fs\/cgroup\/berth\.slice\/.*\/berth-\w+-admin\.slice\//);
    expect(await read('cpu.max memory.max memory.swap.max pids.max')).toBe('50000 100000\n134217728\n0\n50');

    await control.client.pause(job.uuid);
    await expect.poll(() => read('cgroup.events')).toContain('frozen 1');
    await control.client.resume(job.uuid);
    await expect.poll(() => read('cgroup.events')).toContain('frozen 0');

    await expect.poll(() => control.client.resourceUse(job.container)).toMatchObject({ peak_ram_from: 'kernel' });
    const { peak_ram } = await control.client.resourceUse(job.container);
    expect(peak_ram).toBeGreaterThanOrEqual(40e6);
    expect(peak_ram).toBeLessThan(50e6);
    await release(job);
    await expectWhole(control, job, 1);
  });

  test('a checkpoint of a job that keeps writing is taken in a freeze, and the job goes on', async () => {
    const write = '(while :; do echo step >/ckpt/new; mv /ckpt/new /ckpt/state; sleep 0.2; done) &';
    const text = `${write} ${JOB.replace('& wait', '')}`;
    const { uuid } = await control.client.submit(
      unique(text, {
        ...OUT,
        checkpoint_path: '/ckpt',
        scheduling_parameters: { runner: 'ada', checkpoint_every: 10 },
      }),
    );
    const job = await untilReady(control, { uuid });
    await expect.poll(async () => (await control.client.show(uuid)).checkpoint).toBeTruthy();
    const events = `docker events --since 1 --until 0s -f container=${dockerName(job)} --format '{{.Action}}'`;
    expect(await guest.shell(events)).toContain('\npause\nunpause');
    await expect.poll(() => release(job)).toBe('');
    await expectWhole(control, job, 1);
  });

  test("a job's GPU device nodes stay open through a daemon-reload", async () => {
    const job = await start(control, 'root', JOB, { runtime_constraints: { gpu: { device_count: 1 } } });
    const open = (node) => inJob(job, `(: >${node}) 2>&1 && echo opened || :`);
    await inJob(job, 'mknod /dev/unlisted c 1 11');
    await systemctl('root', 'daemon-reload');
    expect(await open('/dev/nvidia0')).toBe('opened');
    expect(await open('/dev/unlisted')).toContain('not permitted');
    await release(job);
    await expectWhole(control, job, 1);
  });

  test('a job is retried if systemd stops its scope while the runner is down', async () => {
    const job = await start(control, 'ada');
    await systemctl('ada', `stop ${unit}`);
    await systemctl('root', `stop ${scopeOf(job)}`);
    await systemctl('ada', `start ${unit}`);
    await expectRetried(control, job, /systemd/);
  });

  test('a runner waits quietly while its control host has vanished, and its job goes on', async () => {
    const job = await start(control, 'root');
    const before = (await logOf('root')).length;
    const lines = async () => (await logOf('root')).slice(before).trim().split('\n');
    await guest.setCut(true);
    try {
      await release(job);
      // The outage lasts until the runner has given up its connection to Temporal, and more.
      await expect.poll(lines).toContainEqual(expect.stringContaining('Waiting for the control host'));
      await expect
        .poll(() => guest.shell(`ss -Htn state established dst ${GATEWAY_ADDRESS}:7780 | wc -l`).then(Number))
        .toBeLessThan(3);
      expect(await lines()).toHaveLength(1);
    } finally {
      await guest.setCut(false);
    }
    await expectWhole(control, job, 1);
    await expect.poll(lines).toContainEqual(expect.stringContaining('answers again'));
  });

  test('after a reboot they wait quietly for the control host, and the jobs are retried', async () => {
    const jobs = await eachUser((user) => start(control, user));
    await guest.restart('systemctl reboot', () => control.ok(['down']));
    const journal = (uid) => guest.shell(`journalctl -b -o cat -t node _UID=$(id -u ${uid})`);
    for (const user of USERS) await expect.poll(() => journal(user)).toContain('starts when its control host answers');
    await control.up('--no-runner');
    await Promise.all(jobs.map((job) => expectRetried(control, job, /machine|systemd|Docker/)));
    for (const user of USERS) expect((await journal(user)).match(/control host answers|is up/g)).toHaveLength(2);
  });

  test('the jobs are retried after a soft reboot, which keeps the kernel and its boot id', async () => {
    const jobs = await eachUser((user) => start(control, user));
    await guest.restart('systemctl soft-reboot');
    // After a soft reboot, systemd 257 starts a lingering user's services only at their next login.
    await guest.shell('true', { user: 'ada' });
    await Promise.all(jobs.map((job) => expectRetried(control, job, /machine|systemd|Docker/)));
  });

  test('uninstall stops and removes them', () => eachUser((user) => expectUninstalls(user, unit)));
});

// One after the other, since two control processes that start together on one emulated core time their own tasks out.
describe.for(USERS)('"berth up" as a service of %s', (user) => {
  const unit = 'berth.service';
  const HOME = 'BERTH_HOME=$HOME/control';
  let berth;
  let temporal;
  afterAll(() => temporal?.stop());

  beforeAll(async () => {
    await guest.shell('loginctl enable-linger ada');
    // One emulated core cannot run Temporal too: its own calls time out, and their retries keep it behind.
    temporal = await startTemporal('0.0.0.0');
    const address = `${GUEST_ADDRESS}:7780`;
    const install = `${HOME} TEMPORAL_ADDRESS=${GATEWAY_ADDRESS}:${temporal.port} berth service install --listen ${address}`;
    await guest.shell(`${install} || { tail -n 30 control/berth.log; journalctl -n 30 -t node; exit 1; }`, { user });
    const token = await guest.shell('cat control/admin.token', { user });
    // Only the client and the folder of this one are used.
    berth = Object.assign(Object.create(control), { client: new Client({ url: `http://${address}`, token }) });
  });

  test('a job goes on through a restart of the unit, with its whole log', () =>
    expectSurvivesRestart(berth, user, 'guest', unit));

  test('it comes back after a reboot, with no login, and the job is retried', async () => {
    onTestFailed(async () => console.log(await guest.shell('tail -n 40 control/berth.log', { user })));
    const job = await start(berth, 'guest');
    await guest.restart('systemctl reboot');
    await untilAnswers(berth);
    await expectRetried(berth, job, /machine|systemd|Docker/);
  });

  test('uninstall stops and removes it', () => expectUninstalls(user, unit, HOME));
});
