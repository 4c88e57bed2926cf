import { randomUUID } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DockerEngine, type EngineCall } from '../docker/engine.js';
import { createHelper } from '../docker/helper.js';
import type { CheckpointFolder } from './folder.js';
import type { OpenFile } from './open-files.js';

// What a runner that is not root does through a helper container.

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));

/** Creates containers that can inspect another container's processes, whatever user those run as. */
class InspectingEngine extends DockerEngine {
  constructor(
    socket: string,
    private readonly dockerId: string,
  ) {
    super(socket);
  }

  override json<Reply>(method: string, path: string, call: EngineCall = {}): Promise<Reply> {
    if (path !== '/containers/create') return super.json(method, path, call);
    const config = call.json as { HostConfig: object };
    // The job lacks these capabilities, so it cannot trace the helper in turn.
    const rights = { PidMode: `container:${this.dockerId}`, CapDrop: ['ALL'], CapAdd: ['SYS_PTRACE', 'DAC_OVERRIDE'] };
    return super.json(method, path, { ...call, json: { ...config, HostConfig: { ...config.HostConfig, ...rights } } });
  }
}

export async function openFilesByHelper(engine: DockerEngine, dockerId: string, folder: string): Promise<OpenFile[]> {
  const node = resolve(process.execPath, '../..');
  const id = await createHelper(new InspectingEngine(engine.socket, dockerId), {
    name: `berth-open-files-${randomUUID()}`,
    command: [process.execPath, '/berth/dist/host/checkpoints/open-files-main.js', dockerId, folder],
    writable: {},
    readOnly: {
      '/berth/dist': join(PACKAGE, 'dist'),
      '/berth/package.json': join(PACKAGE, 'package.json'),
      ...(node !== '/' && { [node]: node }),
    },
  });
  return JSON.parse(await engine.cli(['start', '--attach', id]));
}

/**
 * Lets the runner read a job's private files. Unlike `reclaim`, this leaves their owner as it is, so that the job can go
 * on writing, and leaves the stamps of all other files alone.
 */
export async function makeReadable(engine: DockerEngine, { mountSource }: CheckpointFolder): Promise<void> {
  const open = (type: string, bits: string) => `-type ${type} ! -perm -${bits} -exec chmod a+rX {} +`.split(' ');
  const id = await createHelper(engine, {
    name: `berth-reclaim-${randomUUID()}`,
    command: ['find', '/job', ...open('d', '555'), '-o', ...open('f', '444')],
    writable: { '/job': mountSource },
  });
  await engine.cli(['start', '--attach', id]);
}
