import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { persistently } from './retry.js';

export const LOST_RUNNER_SECONDS = 12;

/** Kills one of a host's processes, once its supervisor has brought back the last one. */
export async function kill(host, role) {
  for (;;) {
    try {
      return process.kill(host.pid(role), 'SIGKILL');
    } catch {
      await sleep(200);
    }
  }
}

async function cut(cluster, runner, seconds) {
  await cluster.setCut(runner, true);
  await sleep(1000 * seconds);
  await cluster.setCut(runner, false);
}

/** Each fault takes the cluster, a runner and the random generator, and undoes what it can before it resolves. */
export const FAULTS = {
  runner: (_, runner) => kill(runner, 'runner'),
  docker: (_, { daemon }) =>
    execa('nsenter', [
      '--target',
      daemon.init,
      '--mount',
      '--pid',
      'sh',
      '-c',
      'until kill -9 "$(cat /run/docker.pid)"; do sleep 0.2; done',
    ]),
  link: (cluster, runner, random) => cut(cluster, runner, random.pick([1, 2, 3])),
  machine: (cluster, runner) => cut(cluster, runner, 2.5 * LOST_RUNNER_SECONDS),
  async drain({ hosts: { control } }, { name }) {
    await persistently(() => control.client.admin.drainRunner(name, { now: true }));
    await sleep(1000);
    await persistently(() => control.client.admin.drainRunner(name, { undo: true }));
  },
  async disk(_, runner) {
    const filler = `${runner.scratch}/filler`;
    await execa('dd', ['if=/dev/zero', `of=${filler}`, 'bs=1M'], { reject: false });
    await sleep(2000);
    await rm(filler, { force: true });
  },
};
