import { isWithin } from '../../model/paths.js';
import type { Bind } from '../files/layout.js';

/**
 * The fields of `HostConfig` for these binds. Those within `relabelled` get SELinux's shared label, which only the
 * older `Binds` form can ask for. That form cannot hold a path with a colon.
 */
export function bindsConfig(binds: readonly Bind[], relabelled: readonly string[]) {
  const isRelabelled = ({ source, target, volume }: Bind) =>
    !volume && relabelled.some((folder) => isWithin(source, folder)) && !`${source}${target}`.includes(':');
  return {
    Binds: binds
      .filter(isRelabelled)
      .map(({ source, target, readOnly }) => `${source}:${target}:${readOnly ? 'ro' : 'rw'},z`),
    Mounts: binds
      .filter((bind) => !isRelabelled(bind))
      .map(({ source, target, readOnly, volume }) => ({
        Target: target,
        ReadOnly: readOnly,
        ...(volume ? volumeMount(volume.name, volume.file) : { Type: 'bind', Source: source }),
      })),
  };
}

/** Without `NoCopy`, Docker would fill an empty folder with the image's files, and give it the image's owner. */
export const volumeMount = (Source: string, Subpath?: string) => ({
  Type: 'volume',
  Source,
  VolumeOptions: { NoCopy: true, Subpath },
});
