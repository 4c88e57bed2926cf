import { randomUUID } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { DockerEngine } from '../docker/engine.js';
import { createHelper } from '../docker/helper.js';
import type { CheckpointFolder } from './folder.js';
import type { OpenFile } from './open-files.js';

// What a runner that is not root does through a helper container.

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));

export async function openFilesByHelper(engine: DockerEngine, dockerId: string, folder: string): Promise<OpenFile[]> {
  const node = resolve(process.execPath, '../..');
  const id = await createHelper(engine, {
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
