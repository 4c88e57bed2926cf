import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { layerSizeOf } from '../../host/disks/job-usage.js';
import { commitContainer } from '../../host/docker/commit.js';
import { ignoreNotFound } from '../../host/docker/engine.js';
import { inspectWhole } from '../../host/docker/inventory.js';
import { commitVolumes, removeVolumes, volumeFilledOnce } from '../../host/docker/workspace-volumes.js';
import type { Bind } from '../../host/files/layout.js';
import { dockerName } from '../../model/ids.js';
import { JobFailure } from '../../model/requests/failure.js';
import { keptImageOf } from '../../model/requests/workspace.js';
import { formatSize } from '../../model/units.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { step } from './step.js';

/**
 * Commits a workspace's container to an image. Every removal of such a container calls this first, so no files are
 * lost.
 */
export async function keepFiles(host: RunnerHost, uuid: string): Promise<void> {
  const name = dockerName({ uuid, workspace_uuid: true });
  const workspace = (await inspectWhole(host.engine, name))?.Config.Labels?.['berth.workspace'];
  if (!workspace) return;
  await host.containers.kill(name, 'SIGKILL');
  const lack = await lackOfRoom(host, name);
  if (lack && (await host.api.wantsFiles(uuid))) throw lack;
  if (!lack && (await host.api.saveFiles(uuid, await commitContainer(host.engine, name, keptImageOf(workspace)))))
    return;
  // Docker keeps a volume for as long as a container has it.
  await host.containers.remove(name, true);
  await removeFiles(host, workspace);
}

/** Puts a workspace's writable input folders, such as its project, in volumes, so that its edits outlive a stop. */
export async function withKeptFolders(
  host: RunnerHost,
  { container, layout }: LeasedContainer,
  binds: readonly Bind[],
  image: string,
  signal: AbortSignal,
): Promise<readonly Bind[]> {
  const workspace = container.workspace_uuid;
  // A `file` mount stands for a place in the staged copy, so that copy has to be what is mounted.
  if (!workspace || Object.values(container.mounts).some(({ kind }) => kind === 'file')) return binds;
  return Promise.all(
    binds.map(async (bind) => {
      const isWritableInput = !bind.readOnly && layout.placements.get(bind.target)?.mount.kind === 'collection';
      if (!isWritableInput || !(await stat(bind.source)).isDirectory()) return bind;
      const name = await volumeFilledOnce(host.engine, workspace, bind, image, signal);
      return { ...bind, volume: { name, file: undefined } };
    }),
  );
}

async function removeFiles(host: RunnerHost, workspace: string): Promise<void> {
  await removeImage(host, keptImageOf(workspace));
  await removeVolumes(host.engine, workspace);
}

/** A commit copies the container's files, and one that cannot finish would fill the disk for every job. */
async function lackOfRoom({ engine, diskWatch }: RunnerHost, name: string): Promise<Error | undefined> {
  const [size, disk] = [await layerSizeOf(engine, name), diskWatch.disks.of('layers')];
  await disk?.read();
  if (!disk || size < disk.bytes.free) return undefined;
  return new Error(`the ${disk.title} has no room for a copy of the ${formatSize(size)} in ${name}`);
}

async function removeImage({ engine }: RunnerHost, name: string): Promise<void> {
  await engine.json('DELETE', `/images/${name}`, { query: { force: 'true' } }).catch(ignoreNotFound);
}

export function workspaceActivities(
  host: RunnerHost,
  exportImage: (id: string, signal: AbortSignal) => Promise<boolean>,
) {
  return {
    /** Uploads an image of the workspace's current files to the control process, and returns the image's id. */
    snapshotWorkspace: (workspace: string, container: string | null): Promise<string> =>
      step(async (signal) => {
        const name = container && dockerName({ uuid: container, workspace_uuid: true });
        const passing =
          name && (await host.containers.inspect(name)) ? `${keptImageOf(workspace)}:${randomUUID()}` : undefined;
        const withVolumes = `${keptImageOf(workspace)}:${randomUUID()}`;
        try {
          const base =
            name && passing
              ? await commitContainer(host.engine, name, passing, signal)
              : await host.images.findPrivate(keptImageOf(workspace));
          const image =
            base &&
            ((await commitVolumes(host.engine, workspace, passing ?? keptImageOf(workspace), withVolumes, signal)) ??
              base);
          if (!image || !(await exportImage(image.id, signal)))
            throw new JobFailure('image', `its files are no longer on ${host.identity.name}`);
          return image.id;
        } finally {
          await removeImage(host, withVolumes);
          if (passing) await removeImage(host, passing);
        }
      }),

    removeWorkspaceFiles: (workspace: string) => step(() => removeFiles(host, workspace)),
  };
}
