import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { installNewestDocker, NEWEST_PROGRAMS } from './newest-docker.js';
import { ensureSystemPackages, fail, findProgram, isRoot, say } from './project.js';

/** The PATH from before the test bed put the newest Docker first on it. */
const SYSTEM_PATH = process.env.TEST_SYSTEM_PATH ?? process.env.PATH;

export function dockerAnswers(env = process.env) {
  return spawnSync('docker', ['version'], { env, stdio: 'ignore', timeout: 10_000 }).status === 0;
}

export function ensureDockerEngine() {
  const missing = ensureSystemPackages({
    'docker.io': () => findProgram('dockerd'),
    iptables: () => findProgram('iptables'),
    iproute2: () => findProgram('ip'),
  });
  if (missing.length > 0) fail(`Please install: ${missing.join(' ')}`);
  // Newer releases of Debian have the client in a package of its own.
  ensureSystemPackages({ 'docker-cli': () => findProgram('docker') });
}

/** Fetches the newest Docker that Debian has, and keeps it only if it runs a container here. It needs root. */
export function ensureNewestDocker() {
  ensureDockerEngine();
  return installNewestDocker(async () => {
    const docker = await startPrivateDocker({ newest: true });
    try {
      importBusybox('trial', docker.env);
      execFileSync('docker', ['run', '--rm', '--init', 'trial', 'true'], { env: { ...process.env, ...docker.env } });
    } finally {
      await docker.stop();
    }
  });
}

/** Whether daemons are the newest Docker unless they ask otherwise. */
export function prefersNewest() {
  const choice = process.env.TEST_DOCKER || 'newest';
  if (!['newest', 'system'].includes(choice)) fail(`TEST_DOCKER: expected newest or system, got ${choice}`);
  return choice === 'newest';
}

/**
 * The first process of the daemon's namespaces. It ends when its stdin does, and then the kernel ends the rest.
 * Until then it reaps orphans, since a new daemon would take a dead containerd for a live one.
 */
const INIT = `
  mount -t tmpfs tmpfs /run && ip link set lo up || exit 1
  (while :; do [ -e "$1/off" ] || dockerd --config-file "$1/daemon.json"; sleep 0.2; done) </dev/null &
  exec 3<&0; read -r _ <&3 & wait $!
`;

/**
 * Starts a Docker daemon in network, mount and process namespaces of its own, so that its bridges, firewall rules
 * and containers never touch the machine's, and all vanish with this process. It needs root.
 * With `newest` it is the one from `ensureNewestDocker`, on the containerd image store, and otherwise the machine's own.
 * The PATH in the returned `env` has the matching `docker` command.
 */
export async function startPrivateDocker({ settings = {}, path = '', newest = prefersNewest() } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'berth-docker-'));
  chmodSync(folder, 0o755);
  const socket = join(folder, 'docker.sock');
  const config = {
    hosts: [`unix://${socket}`],
    'data-root': join(folder, 'data'),
    pidfile: '/run/docker.pid',
    'shutdown-timeout': 2,
    ...(newest && { features: { 'containerd-snapshotter': true } }),
    ...settings,
  };
  writeFileSync(join(folder, 'daemon.json'), JSON.stringify(config));
  const log = openSync(join(folder, 'log'), 'a');
  const namespaces = ['--net', '--pid', '--fork', '--mount-proc', '--kill-child'];
  const env = { DOCKER_HOST: `unix://${socket}`, PATH: newest ? `${NEWEST_PROGRAMS}:${SYSTEM_PATH}` : SYSTEM_PATH };
  const holder = spawn('unshare', [...namespaces, 'sh', '-c', INIT, 'sh', folder], {
    detached: true,
    stdio: ['pipe', log, log],
    env: { ...process.env, PATH: [path, env.PATH, '/usr/sbin:/sbin'].filter(Boolean).join(':') },
  });
  const ended = once(holder, 'exit');

  async function stop() {
    // The containers' cgroups are the one thing that would outlive the namespaces.
    const docker = (args) =>
      spawnSync('docker', args, { env: { ...process.env, ...env }, encoding: 'utf8', timeout: 60_000 });
    const left = docker(['ps', '-aq']).stdout?.split('\n').filter(Boolean) ?? [];
    if (left.length > 0) docker(['rm', '-f', ...left]);
    holder.stdin.end();
    await ended;
    rmSync(folder, { recursive: true, force: true });
  }

  for (let tries = 0; !(existsSync(socket) && dockerAnswers({ ...process.env, ...env })); tries += 1) {
    if (tries > 600 || holder.exitCode !== null) {
      const why = readFileSync(join(folder, 'log'), 'utf8').slice(-2000);
      await stop();
      throw new Error(`The private Docker daemon did not start:\n${why}`);
    }
    await sleep(100);
  }
  const init = readFileSync(`/proc/${holder.pid}/task/${holder.pid}/children`, 'utf8').trim();
  return { env, folder, socket, pid: holder.pid, init, stop };
}

/** The daemon that answers or, failing that, a private one. `preferPrivate` leaves the machine's own alone if it can. */
export async function ensureDocker({ preferPrivate = false, newest = false } = {}) {
  if (!(preferPrivate && isRoot) && dockerAnswers()) return { env: {}, stop: async () => {} };
  if (!isRoot) fail('No Docker daemon answers. Start one that you may use, or run this as root to get a private one.');
  await (newest ? ensureNewestDocker() : ensureDockerEngine());
  say('Starting a private Docker daemon');
  return startPrivateDocker({ newest }).catch((error) => fail(error.message));
}

/** Makes an image from this machine's busybox and any libraries that it needs, so that no registry is involved. */
export function importBusybox(name, env, changes = []) {
  if (ensureSystemPackages({ 'busybox-static': () => findProgram('busybox') }).length > 0)
    fail('Please install busybox.');
  const busybox = realpathSync(findProgram('busybox'));
  const folder = mkdtempSync(join(tmpdir(), 'berth-image-'));
  try {
    chmodSync(folder, 0o755);
    for (const path of ['bin', 'etc', 'tmp']) mkdirSync(join(folder, path));
    chmodSync(join(folder, 'tmp'), 0o1777);
    writeFileSync(join(folder, 'etc', 'passwd'), 'root:x:0:0:root:/:/bin/sh\n');
    // Otherwise two images that are made in the same second share their layer, and Docker pulls them as one.
    writeFileSync(join(folder, 'etc', 'build-id'), randomUUID());
    copyFileSync(busybox, join(folder, 'bin', 'busybox'));
    for (const [library] of (spawnSync('ldd', [busybox], { encoding: 'utf8' }).stdout ?? '').matchAll(/\/\S+/g)) {
      mkdirSync(join(folder, dirname(library)), { recursive: true });
      copyFileSync(library, join(folder, library));
    }
    for (const applet of execFileSync(busybox, ['--list'], { encoding: 'utf8' }).split('\n')) {
      if (applet && applet !== 'busybox') symlinkSync('busybox', join(folder, 'bin', applet));
    }
    const input = execFileSync('tar', ['-c', '--owner=0', '--group=0', '-C', folder, '.'], { maxBuffer: 2 ** 27 });
    const flags = ['CMD ["sh"]', ...changes].flatMap((change) => ['--change', change]);
    execFileSync('docker', ['import', ...flags, '-', name], { input, env: { ...process.env, ...env } });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
