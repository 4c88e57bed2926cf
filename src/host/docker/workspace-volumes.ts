import { randomUUID } from 'node:crypto';
import { basename } from 'node:path';
import { commitContainer } from './commit.js';
import { Containers } from './containers.js';
import { type DockerEngine, ignoreNotFound } from './engine.js';
import { PATH_LABEL, WORKSPACE_LABEL, workspaceMount } from './workspace-mounts.js';

interface Volume {
  Name: string;
  Labels: Record<string, string>;
}

const copierPrefix = (workspace: string) => `berth-snapshot-${workspace}`;

async function volumesOf(engine: DockerEngine, workspace: string): Promise<Volume[]> {
  const filters = JSON.stringify({ label: [`${WORKSPACE_LABEL}=${workspace}`, PATH_LABEL] });
  return (await engine.json<{ Volumes: Volume[] | null }>('GET', '/volumes', { query: { filters } })).Volumes ?? [];
}

/**
 * Returns the name of the workspace's volume for `target`, which is filled from the folder `source` only the first time.
 * The files go through a container that never starts. While that exists, the copy is unfinished.
 */
export async function volumeFilledOnce(
  engine: DockerEngine,
  workspace: string,
  { source, target }: { source: string; target: string },
  image: string,
  signal: AbortSignal,
): Promise<string> {
  const containers = new Containers(engine);
  const mount = workspaceMount(workspace, target);
  const copier = `${copierPrefix(workspace)}-${mount.Source}`;
  const exists = (await volumesOf(engine, workspace)).some(({ Name }) => Name === mount.Source);
  if (exists && !(await containers.inspect(copier))) return mount.Source;
  // The volume has the folder's own name, so that the copy also sets the mode of its top.
  const Mounts = [{ ...mount, Target: `/berth-copy/${basename(source)}` }];
  if (!(await containers.inspect(copier)))
    await containers.create(copier, { Image: image, Cmd: ['/bin/sh'], HostConfig: { Mounts } });
  await engine.cli(['cp', source, `${copier}:/berth-copy/`], { signal });
  await containers.remove(copier, true);
  return mount.Source;
}

/** Fails while the workspace's container exists. */
export async function removeVolumes(engine: DockerEngine, workspace: string): Promise<void> {
  // A runner that died during a snapshot has left containers that use the volumes.
  await removeCopiers(engine, copierPrefix(workspace));
  for (const { Name } of await volumesOf(engine, workspace))
    await engine.json('DELETE', `/volumes/${Name}`).catch(ignoreNotFound);
}

/**
 * Makes the image `name` of `base` and the files in the workspace's volumes, which a commit leaves out. Undefined if it
 * has no volumes. The files go between two containers that never start. In the second, a tmpfs takes each volume's
 * place, and as Docker mounts that only at a start, the copy lands in the container's own layer.
 */
export async function commitVolumes(
  engine: DockerEngine,
  workspace: string,
  base: string,
  name: string,
  signal: AbortSignal,
) {
  const volumes = (await volumesOf(engine, workspace)).map(({ Name, Labels }) => ({
    Type: 'volume',
    Source: Name,
    Target: String(Labels[PATH_LABEL]),
    VolumeOptions: { NoCopy: true },
  }));
  if (volumes.length === 0) return undefined;
  const prefix = `${copierPrefix(workspace)}-${randomUUID()}`;
  // Docker creates no container without a command, which an image may lack.
  const create = (role: string, HostConfig: object) =>
    new Containers(engine).create(`${prefix}-${role}`, { Image: base, Cmd: ['/bin/sh'], HostConfig });
  try {
    const from = await create('from', { Mounts: volumes });
    const to = await create('to', { Tmpfs: Object.fromEntries(volumes.map(({ Target }) => [Target, ''])) });
    for (const { Target } of volumes) {
      const input = await engine.open('GET', `/containers/${from}/archive`, { query: { path: `${Target}/.` }, signal });
      await engine.cli(['cp', '-', `${to}:${Target}`], { input, signal });
    }
    return await commitContainer(engine, to, name, signal);
  } finally {
    await removeCopiers(engine, prefix);
  }
}

async function removeCopiers(engine: DockerEngine, prefix: string): Promise<void> {
  const query = { all: 'true', filters: JSON.stringify({ name: [prefix] }) };
  for (const { Id } of await engine.json<{ Id: string }[]>('GET', '/containers/json', { query }))
    await new Containers(engine).remove(Id, true);
}
