import { randomUUID } from 'node:crypto';
import type { DockerEngine } from '../docker/engine.js';
import { createHelper, ownScript } from '../docker/helper.js';
import type { CheckpointFolder } from './folder.js';
import type { OpenFile } from './open-files.js';

// What a runner that is not root does through a helper container.

export async function openFilesByHelper(engine: DockerEngine, dockerId: string, folder: string): Promise<OpenFile[]> {
  const id = await createHelper(engine, {
    name: `berth-open-files-${randomUUID()}`,
    ...ownScript('host/checkpoints/open-files-main.js', dockerId, folder),
    writable: {},
    processesOf: dockerId,
    capabilities: ['SYS_PTRACE', 'DAC_OVERRIDE'],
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
