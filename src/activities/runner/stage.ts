import { mapInParallel } from '../../client/parallel.js';
import { mountKeep, unmountUnder } from '../../host/files/keep-mount.js';
import { isCached } from '../../host/files/layout.js';
import { clearLinksTo } from '../../host/files/staged-links.js';
import { buildMounts, makeFolder, naming } from '../../host/files/staging.js';
import { CheckpointStore } from './checkpoint-store.js';
import { type LeasedContainer, type RunnerHost, withAccess } from './host.js';
import { inputFetcher } from './inputs.js';

const MOUNTS_AT_ONCE = 4;

export async function stageMounts(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<void> {
  const { container, scratch, layout } = job;
  // A retry of this activity must not rebuild the mounts of a job that has started.
  if (container.state !== 'Locked') return;
  const inputs = Object.entries(container.mounts).flatMap(([target, mount]) =>
    isCached(mount) ? { target, mount } : [],
  );
  await host.cache.pin(
    container.uuid,
    inputs.map(({ mount }) => mount),
  );
  const fetch = inputFetcher(host, job);
  await mapInParallel(inputs, MOUNTS_AT_ONCE, ({ target, mount }) => fetch(target, mount, signal));

  await unmountUnder(scratch.folder);
  // An earlier attempt may have restored read-only folders.
  await withAccess(host, scratch, () =>
    buildMounts(scratch, container.mounts, layout, (mount) => host.cache.pathOf(mount)),
  );
  if (container.checkpoint_path) {
    const checkpoints = new CheckpointStore(host, job);
    await clearLinksTo(container.checkpoint_path, layout.enclosing(container.checkpoint_path));
    await naming(container.checkpoint_path, () => makeFolder(checkpoints.folder.root));
    if (container.resumed_from) await checkpoints.restore(signal);
  }
  for (const { mount, source } of layout.binds) {
    if (mount.kind === 'keep') await mountKeep(source, host.api.address.host, String(job.api_token));
  }
}
