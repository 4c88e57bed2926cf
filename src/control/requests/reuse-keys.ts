import type { Image } from '../../model/images/image.js';
import { type Computation, reuseKey } from '../../model/requests/reuse.js';
import type { Reader } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { runnerPlatforms } from '../runners/platforms.js';

/** Every key that these computations may be stored under. Release 0.1 put the containerd store's id in its keys. */
export function reuseKeysOf(computations: readonly Computation[], { id, storeId, workdir }: Image): string[] {
  return (storeId ? [id, storeId] : [id]).flatMap((container_image) =>
    computations.map((computation) => reuseKey({ ...computation, container_image }, workdir)),
  );
}

/**
 * Drops the results of another platform. A key with the containerd store's id may name an index of several, and then
 * only the container's runner tells which one ran.
 */
export async function onPlatformOf<Found extends Pick<ContainerRow, 'container_image' | 'runner'>>(
  db: Reader,
  { storeId, platform }: Image,
  found: Found[],
): Promise<Found[]> {
  if (!platform || !found.some(({ container_image }) => container_image === storeId)) return found;
  const offered = await runnerPlatforms(db);
  return found.filter(
    ({ container_image, runner }) =>
      container_image !== storeId || (offered.get(runner ?? '')?.[0] ?? platform) === platform,
  );
}
