import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ensureDocker, importBusybox, prefersNewest } from './docker.js';
import { ensureBuild, ensureTemporal, root } from './project.js';

/** Runs a command, and makes its exit code this script's. */
export async function handOver([program, ...args], env = {}) {
  // Tests and benchmarks keep their remembered hashes out of the developer's own cache.
  const BERTH_CACHE = mkdtempSync(join(tmpdir(), 'berth-cache-'));
  const child = spawn(program, args, { cwd: root, stdio: 'inherit', env: { ...process.env, BERTH_CACHE, ...env } });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, 'exit');
  rmSync(BERTH_CACHE, { recursive: true, force: true });
  process.exitCode = code ?? 1;
}

/**
 * Runs a command with Berth built, Temporal fetched, and a Docker daemon that has the test image. As root the daemon
 * is private and the command shares its network, so it can reach nothing but loopback and that daemon's containers.
 */
export async function inTestBed(command) {
  ensureBuild();
  const temporal = await ensureTemporal();
  const docker = await ensureDocker({ preferPrivate: true, newest: prefersNewest() });
  try {
    importBusybox('berth-test/busybox', docker.env);
    const env = { ...docker.env, BERTH_TEMPORAL_BINARY: temporal };
    if (!docker.pid) return await handOver(command, env);
    // The outer network is for the few steps that install packages.
    const enter = ['nsenter', `--net=/proc/${docker.pid}/ns/net`];
    await handOver([...enter, ...command], {
      ...env,
      TEST_OUTER_NETWORK: `/proc/${process.pid}/ns/net`,
      // Node would read these certificates at every start, which can triple its time, and no test here needs them.
      NODE_EXTRA_CA_CERTS: undefined,
      TEST_OUTER_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
      TEST_SYSTEM_PATH: process.env.PATH,
      TEST_DOCKER_INIT: docker.init,
    });
  } finally {
    await docker.stop();
    if (docker.pid) removeEmptySlices();
  }
}

/** Docker leaves a user's parent cgroup behind. The kernel refuses to remove one that is in use. */
function removeEmptySlices() {
  spawnSync('find', ['/sys/fs/cgroup', '-maxdepth', '2', '-type', 'd', '-name', 'berth-*.slice', '-delete']);
}
