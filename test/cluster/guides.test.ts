import { copyFileSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { request } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { CLI, root } from '../../scripts/lib/project.js';
import { TestBerth, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

/** The lines of the guides that are not run here. */
const LEFT_OUT = [
  // test/e2e/package.test.ts packs and installs Berth, which takes minutes. Here `berth` is this build.
  'npm pack && npm install -g ./berth-*.tgz',
  'npm install -g ./berth-*.tgz',
  // Test hosts have no systemd. test/machines/systemd.test.ts installs the services on a machine that does.
  'berth service install',
];

/** The words of the guides that are replaced, in commands and in their output. */
const replacements = () => ({
  // Test hosts have no DNS.
  'gpu1.example.org': machines.gpu1.address,
  // The reader pastes this.
  TOKEN: joinToken,
  // The guide's run takes a minute, so that a person has time to cancel it. This is the length of its first run.
  60000: '2000',
});

/**
 * Python loads this by itself. It holds a run with a checkpoint at its first save until it is told to stop, so that
 * the run cannot end before the guide cancels it.
 */
const HOLD = `import builtins, os, signal
def show_and_hold(line, show=print):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    show(line)
    if line.startswith("step=500 "):
        signal.raise_signal(signal.sigwait([signal.SIGTERM]))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
if os.environ.get("BERTH_CHECKPOINT_DIR") and os.environ["BERTH_RESUMED"] == "0":
    builtins.print = show_and_hold
`;

const NOTEBOOK_IMAGE = 'quay.io/jupyter/base-notebook';
const JUPYTER = process.env.TEST_JUPYTER;

const machines = {};
const drivers = [];
let joinToken;

useCluster(async (cluster) => {
  for (const [name, id] of Object.entries({ gpu1: 'a', gpu2: 'b' })) {
    const gpus = new StandInGpus([{ id, model: 'NVIDIA A10', mib: 23_028 }]);
    drivers.push(gpus);
    gpus.inject(`echo "GPU 0: NVIDIA A10 (UUID: GPU-${id})"`);
    // A workspace gets this folder by default, which is quicker than copying JupyterLab into an image.
    const settings = { additional_mounts: `${JUPYTER}:${JUPYTER}:ro` };
    machines[name] = asNewAccount(await cluster.addHost(name, { ...gpus.hostOptions, settings }));
  }
  machines.laptop = asNewAccount(new TestBerth());
  machines.laptop.env.DOCKER_HOST = `unix://${machines.laptop.path('no-docker.sock')}`;
  await makeImages(machines.gpu1, machines.gpu2);
});

afterAll(async () => {
  await machines.laptop?.dispose();
  for (const gpus of drivers) gpus.dispose();
});

/** Gives a machine an account with `berth` on its PATH, whose shell starts in a folder with the clone's examples. */
function asNewAccount(machine) {
  machine.home = machine.path('.local/share/berth');
  machine.write({ 'bin/.keep': '', 'clone/.keep': '', '.cwd': machine.path('clone') });
  symlinkSync(CLI, machine.path('bin/berth'));
  symlinkSync(`${root}examples`, machine.path('clone/examples'));
  const PATH = `${machine.path('bin')}:${machine.env.PATH ?? process.env.PATH}`;
  // The guide's config.yaml sets the address, and a variable would win over it.
  Object.assign(machine.env, { HOME: machine.folder, BERTH_HOME: machine.home, BERTH_LISTEN: undefined, PATH });
  return machine;
}

/** The tests have no registry, so the guides' images are made from this machine's programs, on both hosts. */
async function makeImages(host, other) {
  await importPythonImage(host.env);
  host.write({ 'hold/sitecustomize.py': HOLD });
  const container = await host.docker('create', '-e', 'PYTHONPATH=/hold', PYTHON_IMAGE, 'python');
  await host.docker('cp', host.path('hold'), `${container}:/hold`);
  await host.docker('commit', container, 'python:3.12');
  await host.docker('commit', '--change', `ENV PATH=${JUPYTER}/bin:/bin`, container, NOTEBOOK_IMAGE);
  const save = execa('docker', ['save', 'python:3.12', NOTEBOOK_IMAGE], { env: host.env, buffer: false });
  await save.pipe('docker', ['load'], { env: other.env });
}

/** A guide's `sh` blocks, each with the `text` block that follows it, which shows lines of its output. */
function stepsOf(guide) {
  const text = readFileSync(`${root}docs/${guide}`, 'utf8');
  return [...text.matchAll(/^```sh\n(.*?)^```\n(?:\n```text\n(.*?)\n```)?/gms)].map(([, script, shown]) => ({
    script,
    shown: shown?.split('\n') ?? [],
  }));
}

const replaced = (text) => Object.entries(replacements()).reduce((all, [from, to]) => all.replaceAll(from, to), text);

/** Runs a step in the folder where the machine's last step ended, and checks its output. `…` stands for any text. */
async function follow({ script, shown }, machine, input = '') {
  const lines = script.split('\n').filter((line) => !LEFT_OUT.includes(line));
  const whole = `cd "$(cat ~/.cwd)"\n${replaced(lines.join('\n'))}\npwd > ~/.cwd`;
  const [program, ...words] = [...machine.prefix, 'bash', '-e', '-c', whole];
  const result = await execa(program, words, { env: machine.env, input, all: true });
  for (const line of shown) {
    const parts = replaced(line).split('…');
    const pattern = parts.map((part) => part.replace(/[^\w\s]/g, '\\$&')).join('.*');
    expect(result.all, script).toMatch(new RegExp(`^${pattern}$`, 'm'));
  }
  return result;
}

/** Follows a link as a browser does, with its redirects and cookies. */
async function pageAt(link) {
  const client = await request.newContext({ ignoreHTTPSErrors: true, timeout: 0 });
  onTestFinished(() => client.dispose());
  return (await client.get(link)).text();
}

test("an admin follows first-cluster.md, and has users, a policy and each machine's GPU", async () => {
  const { gpu1 } = machines;
  let listed = '';
  for (const step of stepsOf('first-cluster.md')) {
    if (step.script.includes('berth limits'))
      await expect.poll(() => gpu1.ok(['limits', 'student1'])).toMatch(/^max_gpus +1 /m);
    for (const name of /^# on (.*)/.exec(step.script)[1].split(' and ')) {
      const { stdout } = await follow(step, machines[name]);
      if (step.script.includes('berth runner token')) joinToken = stdout;
      if (step.script.includes('nvidia-smi')) listed += stdout;
    }
  }
  expect(listed.match(/GPU-\w/g)).toEqual(['GPU-a', 'GPU-b']);
  expect(existsSync(gpu1.path('berth-backup/blocks'))).toBe(true);
});

test('a researcher follows first-day.md on that cluster, from a machine without Docker', async () => {
  const { gpu1, laptop } = machines;
  copyFileSync(`${gpu1.home}/ca.crt`, laptop.path('ca.crt'));
  const outputs = [];
  let notebook;
  for (const step of stepsOf('first-day.md')) {
    if (step.script.includes('berth logs'))
      await expect.poll(async () => (await laptop.cli(['logs', 'spirals'])).stdout).toContain('step=500');
    const typed = step.script.includes('berth login') ? gpu1.read('student1.token') : '';
    const { all } = await follow(step, laptop, typed);
    outputs.push(all);
    if (step.script.includes('--app jupyter')) notebook = await pageAt(/^https:\S+/m.exec(all)[0]);
  }
  expect(outputs.join('\n').match(/(?<=starting at step )\d+/g)).toEqual(['0', '0', '0', '501']);
  expect(laptop.read('spirals/long-run/model.json')).toBe(laptop.read('spirals/results/model.json'));
  // test/e2e/apps.test.ts goes on to run a cell in Chromium.
  expect(notebook).toContain('<title>JupyterLab</title>');
});
