import { type DockerEngine, ignoreNotFound } from './engine.js';

const SHELL = '/bin/sh';

/**
 * The part of a container's configuration that runs a command, and then a shell that waits on the open stdin. The
 * entrypoint stays empty, since a commit could keep it in the workspace's image.
 */
export function keptAlive(words: string[]): object {
  return { Entrypoint: [''], Cmd: [SHELL, '-c', `"$@"; exec ${SHELL}`, 'sh', ...words] };
}

/** Whether a container, which need not have started, has the shell that `keptAlive` needs. */
export async function hasShell(engine: DockerEngine, id: string): Promise<boolean> {
  const found = await engine
    .open('HEAD', `/containers/${id}/archive`, { query: { path: SHELL } })
    .catch(ignoreNotFound);
  found?.resume();
  return found !== undefined;
}
