import { chownSync, cpSync, existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { withAccounts } from '../support/accounts.js';
import { IMAGE, needRoot, TestBerth } from '../support/e2e.js';
import { slurmShell, WAITS } from '../support/slurm.js';
import { asAccount, openCopy } from '../support/unprivileged.js';

// What Debian's Slurm cannot be compared on. The jobs run in busybox, as users who are not root.

const ANN = 52_001;
const berth = new TestBerth({ settings: { slurm_image: IMAGE, runner_vcpus: 4, runner_ram: '4g', stop_grace: 30 } });
const homeOf = (login) => berth.path('homes', login);
const shells = {};
const users = {};

beforeEach((context) => needRoot(context, 'to make Unix accounts'));
beforeAll(async () => {
  if (process.getuid() !== 0) return;
  const accounts = { ann: [ANN, homeOf('ann')], bo: [ANN + 1, homeOf('bo')] };
  const seeingAccounts = withAccounts(berth.path('etc'), accounts);
  for (const [uid, home] of Object.values(accounts)) {
    mkdirSync(home, { recursive: true, mode: 0o755 });
    chownSync(home, uid, uid);
  }
  berth.env.BERTH_HOST_ROOTS = homeOf('{user}');
  berth.command.unshift(...seeingAccounts);
  await berth.up();
  const [node, bundles] = [await openCopy(berth, process.execPath, 'node'), berth.path('bundles')];
  cpSync(`${root}dist/slurm-bundles`, bundles, { recursive: true });
  for (const [login, [uid, home]] of Object.entries(accounts)) {
    users[login] = await berth.addUser(login);
    await berth.client.admin.setAccount(login, login);
    const prefix = [...seeingAccounts, ...asAccount(uid)];
    shells[login] = await slurmShell(berth, { token: users[login].token, home, prefix });
  }
  // The commands name this build and this Node, which other accounts may be unable to reach.
  for (const name of ['sbatch', 'srun', 'squeue', 'sacct', 'scancel', 'sinfo', 'scontrol']) {
    const script = berth.read(`slurm/${name}`).replace(process.execPath, node);
    berth.write({ [`slurm/${name}`]: script.replace(`${root}dist/slurm-bundles`, bundles) });
  }
});
afterAll(() => berth.dispose());

let folders = 0;
/** Runs a script in a new folder of the user's home, and returns all that it printed. */
async function sh(script, { login = 'ann', ...options } = {}) {
  const { stdout } = await shells[login](
    `exec 2>&1; ${WAITS} mkdir -p ${++folders}; cd ${folders}\n${script}`,
    options,
  );
  return stdout;
}

test('a script runs as its user, in their folder, with their variables and programs, as an ordinary request', async () => {
  const printed = await sh(`
    mkdir bin; printf '#!/bin/sh\\necho mine\\n' >bin/tool; chmod +x bin/tool
    export PATH=$PWD/bin:$PATH API_KEY=hidden-value
    sbatch --parsable -W -J first --wrap 'id -un; echo $HOME $API_KEY; tool; PATH=/usr/bin:/bin srun [ $PWD = $SLURM_SUBMIT_DIR ]'`);
  const file = join(homeOf('ann'), `${folders}/slurm-${printed}.out`);
  const expected = `ann\n${homeOf('ann')} hidden-value\nmine\n`;
  expect([readFileSync(file, 'utf8'), statSync(file).uid]).toEqual([expected, ANN]);
  const job = await users.ann.client.show(printed);
  expect(job).toMatchObject({ name: 'first', outcome: 'succeeded', use_existing: false, job_number: Number(printed) });
  expect(await berth.log(job.uuid)).toBe(expected);
  expect(JSON.stringify(job)).not.toContain('hidden-value');
});

test('an array never runs more jobs than its limit, and a long one holds up no other', async () => {
  const text = `touch run-$SLURM_ARRAY_TASK_ID; ls run-* | wc -l >>counts
    if [ $SLURM_ARRAY_TASK_ID = 0 ]; then until [ -e done-3 ]; do sleep 0.1; done; fi
    mv run-$SLURM_ARRAY_TASK_ID done-$SLURM_ARRAY_TASK_ID`;
  expect(await sh(`sbatch -Q -W -a 0-3%2 --wrap '${text}'; echo $?; sort counts | tail -1`)).toBe('0\n2');
});

test('a job that requeues itself keeps its number and its output, and a job that it submits outlives it', async () => {
  const text = `echo $SLURM_JOB_ID \${SLURM_RESTART_COUNT-none}
    if [ -z "$SLURM_RESTART_COUNT" ]; then scontrol requeue $SLURM_JOB_ID; sleep 600; fi
    sbatch -Q -d afterok:$SLURM_JOB_ID -o next --wrap "echo \\$SLURM_JOB_NAME; touch finished"`;
  const printed = await sh(
    `job=$(sbatch --parsable -W -o out --wrap '${text}'); until_there finished; grep -v CANC out | sed s/^$job/J/; cat next`,
  );
  expect(printed).toBe('J none\nJ 1\nwrap');
  expect(
    await sh('job=$(sbatch --parsable -H --no-requeue --wrap true); scontrol requeue $job; scancel $job'),
  ).toContain('presently disabled');
});

test('--signal reaches the steps, or with B: the script alone', async () => {
  const waiter = (who) => `trap \\"echo ${who}; touch told\\" TERM; until [ -e told ]; do sleep 0.1; done; sleep 1`;
  const submit = (flag, folder) =>
    `mkdir ${folder}; sbatch -Q -W -D ${folder} -o out -t 1 --signal=${flag}TERM@45 --wrap "srun sh -c '${waiter('step')}' & ${waiter('script')}; wait" &`;
  expect(await sh(`${submit('', 'a')} ${submit('B:', 'b')} wait; grep -hv Terminated a/out b/out`)).toBe(
    'step\nscript',
  );
});

test("a cancel leaves a program time to save, though the script's shell ends at once", async () => {
  const program = 'trap \\"sleep 1; touch saved; exit\\" TERM; touch ready; while :; do sleep 0.1; done';
  const printed = await sh(`job=$(sbatch --parsable --wrap "sh -c '${program}'; touch went-on")
    until_there ready; scancel $job; ended $job; ls | grep -v slurm`);
  expect(printed).toBe('ready\nsaved');
});

test('steps take turns on the cores, and one goes on while Berth restarts', async () => {
  const step =
    'srun -Q -n1 sh -c "mkdir busy; touch ready; until [ -e go ]; do sleep 0.1; done; rmdir busy; echo step"';
  const job = await sh(`sbatch --parsable -o out --wrap '${step} & ${step} & wait'; until_there ready`);
  const folder = join(homeOf('ann'), String(folders));
  expect(await sh(`srun --jobid ${job} sh -c 'echo $SLURM_JOB_ID; ls ready'`)).toBe(`${job}\nready`);
  await berth.ok(['down']);
  berth.write({ [`homes/ann/${folders - 1}/go`]: '' });
  await expect.poll(() => readFileSync(join(folder, 'out'), 'utf8')).toBe('step\nstep\n');
  await berth.up();
  expect(await users.ann.client.wait(job)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
});

test('srun --pty gives a shell', async () => {
  const typed = 'until_there ready; echo "tty; echo job \\$SLURM_JOB_NAME; exit 7"; until_there left';
  const session = `script -qec "srun --pty -J shell sh -c 'touch ready; exec sh'" /dev/null; echo "[$?]"; touch left`;
  expect(await sh(`(${typed}) | (${session})`)).toMatch(/\/dev\/pts\/\d+\s+job shell\s+\[7\]$/);
});

test('another user sees that a job is there, and neither its name nor a way to stop it', async () => {
  const job = await sh('sbatch --parsable -H -J secret-project --wrap true');
  const printed = await sh(
    `squeue -h -j ${job} -o '%j %u %t %Z'; scancel ${job}; sbatch -d afterok:${job} --wrap true`,
    { login: 'bo' },
  );
  expect(printed.split('\n')).toEqual([
    'private ann PD (null)',
    expect.stringContaining('Access/permission denied'),
    expect.stringContaining(`you have no job ${job}`),
  ]);
  expect(await sh(`scancel -u ann; sacct -nXP -j ${job} -o state`)).toBe(`CANCELLED by ${ANN}`);
});

test('what does not matter gets one notice, and what cannot be honoured is refused by name', async () => {
  const ignored = await sh('sbatch --test-only -A lab -q high -p gpu --mail-type=END --wrap true');
  expect(ignored.split('\n')[0]).toBe(
    'sbatch: ignored by Berth: --account, --qos, --partition, --mail-type (this site sends no e-mail)',
  );
  const refusals = {
    '--deadline=tomorrow': '--deadline is not supported',
    '-C skylake': '--constraint=skylake is not supported',
    '--gres=fpga:1': '--gres=fpga:1 is not supported',
    '--gres=gpu:1': 'it needs 1 GPU',
    '-d afterok:1?afterok:2': '--dependency with "?"',
    '--container-image=./tool.sqsh': "an image's name, not a file",
    '-D /usr': "the working folder, /usr, is under none of the runners' host_roots",
    '-o /tmp/out': 'the folder of its output, /tmp,',
    '-c 5': 'the largest runner (local) has 4 cores',
  };
  const printed = await sh(
    Object.keys(refusals)
      .map((words) => `sbatch --wrap true ${words}`)
      .join('\n'),
  );
  expect(printed.split('\n')).toEqual(Object.values(refusals).map((text) => expect.stringContaining(text)));
  await berth.client.admin.setAccount('bo', null);
  expect(await sh('sbatch --wrap true', { login: 'bo' })).toContain('berth user set bo --account bo');
});

test('a script that is not UTF-8 runs whole, and one whose interpreter the image lacks says so', async () => {
  const printed = await sh(`printf '#!/bin/sh\\nprintf \\351 | od -An -tx1\\n' >latin; printf '#!/bin/bash\\n' >other
    sbatch -Q -W -o a latin & sbatch -Q -W -o b other; wait; cat a b`);
  expect(printed).toBe(' e9\nslurmstepd: error: execve(): /bin/bash: No such file or directory');
});

test('the install never replaces or hides another Slurm, and can be undone', async () => {
  berth.write({ 'real/sinfo': 'a real one' });
  const PATH = [berth.path('before'), berth.path('real'), process.env.PATH].join(':');
  for (const folder of ['real', 'before'])
    expect((await berth.cli(['slurm', 'install', '--dir', folder], { env: { PATH } })).stderr).toContain(
      "real/sinfo is not Berth's",
    );
  expect([berth.read('real/sinfo'), existsSync(berth.path('real/sbatch'))]).toEqual(['a real one', false]);
  await berth.ok(['slurm', 'install', '--dir', 'aside']);
  await berth.ok(['slurm', 'uninstall', '--dir', 'aside']);
  expect(existsSync(berth.path('aside/sbatch'))).toBe(false);
});
