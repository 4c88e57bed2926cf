import { randomUUID } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MIB } from '../../model/units.js';
import { Containers } from './containers.js';
import { type DockerEngine, DockerError } from './engine.js';
import { ensureEmptyImage } from './helper.js';

/**
 * The image has no such program. Looking for it is the runtime's last step, after the namespaces, cgroup, mounts,
 * network and devices are set up. So the probe needs no program that would have to suit the host.
 */
const COMMAND = '/berth-probe';
const LIMITS = { Memory: 64 * MIB, NanoCpus: 1e9, PidsLimit: 64 };

export interface StartProbe {
  /** A folder is made in here, and mounted. */
  scratch: string;
  network: string | undefined;
  /** More fields of the Engine API's `HostConfig`. */
  devices: object;
}

/** Rejects unless this machine can set up a small container that has nothing of any user's in it. */
export async function probeStart(engine: DockerEngine, { scratch, network, devices }: StartProbe): Promise<void> {
  const containers = new Containers(engine);
  const name = `berth-probe-${randomUUID()}`;
  const folder = await mkdtemp(join(scratch, 'probe-'));
  try {
    await writeFile(join(folder, 'file'), name);
    await containers.create(name, {
      Image: await ensureEmptyImage(engine),
      Cmd: [COMMAND],
      Labels: { 'berth.managed': 'true' },
      NetworkDisabled: !network,
      HostConfig: {
        ...LIMITS,
        ...devices,
        NetworkMode: network ?? 'none',
        Mounts: [{ Type: 'bind', Source: folder, Target: '/scratch' }],
        LogConfig: { Type: 'none' },
      },
    });
    await engine.json('POST', `/containers/${name}/start`).catch((error) => {
      if (!(error instanceof DockerError && error.message.includes(COMMAND))) throw error;
    });
  } finally {
    await containers.remove(name, true).finally(() => rm(folder, { recursive: true, force: true }));
  }
}
