import { isWithin } from '../../model/paths.js';
import type { Bind } from '../files/layout.js';
import type { DockerEngine } from './engine.js';

const answers = new WeakMap<DockerEngine, boolean>();

/** Whether the daemon has `selinux-enabled`. It is asked once, since `/info` starts several programs. */
export async function usesSelinux(engine: DockerEngine): Promise<boolean> {
  if (!answers.has(engine)) {
    const { SecurityOptions } = await engine.json<{ SecurityOptions?: string[] | null }>('GET', '/info');
    answers.set(engine, SecurityOptions?.includes('name=selinux') ?? false);
  }
  return answers.get(engine) === true;
}

/**
 * The fields of `HostConfig` for these binds. Those within `relabelled` get SELinux's shared label, which only the
 * older `Binds` form can ask for. That form cannot hold a path with a colon.
 */
export function bindsConfig(binds: readonly Bind[], relabelled: readonly string[]) {
  const isRelabelled = ({ source, target }: Bind) =>
    relabelled.some((folder) => isWithin(source, folder)) && !`${source}${target}`.includes(':');
  return {
    Binds: binds
      .filter(isRelabelled)
      .map(({ source, target, readOnly }) => `${source}:${target}:${readOnly ? 'ro' : 'rw'},z`),
    Mounts: binds
      .filter((bind) => !isRelabelled(bind))
      .map(({ source, target, readOnly }) => ({ Type: 'bind', Source: source, Target: target, ReadOnly: readOnly })),
  };
}
