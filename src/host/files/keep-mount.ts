import { mkdir, readFile } from 'node:fs/promises';
import { execa } from 'execa';
import { JobFailure } from '../../model/requests/failure.js';

export async function hasArvMount(): Promise<boolean> {
  return !(await execa('sh', ['-c', 'command -v arv-mount'], { reject: false })).failed;
}

/**
 * Mounts every collection that the token can read, as a folder named by its uuid or hash. The mount outlives the
 * runner.
 */
export async function mountKeep(folder: string, apiHost: string, token: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  const env = { ARVADOS_API_HOST: apiHost, ARVADOS_API_TOKEN: token, ARVADOS_API_HOST_INSECURE: '1' };
  const flags = ['--read-only', '--allow-other', '--by-id', '--disable-event-listening', '--ram-cache'];
  const { failed, stderr } = await execa('arv-mount', [...flags, folder], {
    env,
    detached: true,
    reject: false,
    stdin: 'ignore',
  });
  if (failed) throw new JobFailure('runner', `arv-mount failed: ${stderr.trim().split('\n').at(-1)}`);
}

/** Call this before removing the folder, or the removal would descend into the mount. */
export async function unmountUnder(folder: string): Promise<void> {
  for (const [, escaped = ''] of (await readFile('/proc/self/mounts', 'utf8')).matchAll(/^\S+ (\S+) fuse\b/gm)) {
    const point = escaped.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 8)));
    if (point.startsWith(`${folder}/`)) await execa('fusermount', ['-u', '-z', point]);
  }
}
