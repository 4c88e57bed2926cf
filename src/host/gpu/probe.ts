import { randomUUID } from 'node:crypto';
import { execa } from 'execa';
import { Containers } from '../docker/containers.js';
import type { DockerEngine } from '../docker/engine.js';
import { ensureEmptyImage } from '../docker/helper.js';

const SHELL = '/bin/sh';
const TIMEOUT_MS = 60_000;

export interface Probe {
  script: string;
  hostConfig: object;
  variables?: string[];
  /** Host programs whose libraries the script needs. */
  librariesOf?: string[];
}

/**
 * Runs a shell script in a container that needs no registry, and returns its stdout. Unlike a helper container, it has
 * only the host's shell and C libraries. NVIDIA's toolkit has to write to `/usr`, and the host's copy of the driver
 * would hide a toolkit that adds nothing.
 */
export async function runProbe(
  engine: DockerEngine,
  { script, hostConfig, variables = [], librariesOf = [] }: Probe,
): Promise<string> {
  const { stdout = '' } = await execa('ldd', [SHELL, ...librariesOf], { reject: false });
  const files = new Set([SHELL, ...(stdout.match(/\/\S+(?= \(0x)/g) ?? [])]);
  const containers = new Containers(engine);
  const id = await containers.create(`berth-probe-${randomUUID()}`, {
    Image: await ensureEmptyImage(engine),
    Cmd: [SHELL, '-c', script],
    Env: ['PATH=/usr/bin:/bin:/usr/local/bin', ...variables],
    Labels: { 'berth.managed': 'true' },
    NetworkDisabled: true,
    HostConfig: {
      NetworkMode: 'none',
      Mounts: [...files].map((path) => ({ Type: 'bind', Source: path, Target: path, ReadOnly: true })),
      ...hostConfig,
    },
  });
  try {
    return await engine.cli(['start', '--attach', id], { signal: AbortSignal.timeout(TIMEOUT_MS) });
  } finally {
    await containers.remove(id, true);
  }
}
