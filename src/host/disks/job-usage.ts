import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { type DockerEngine, ignoreNotFound } from '../docker/engine.js';
import { createHelper, ownScript } from '../docker/helper.js';
import { isPinnedFolder } from '../docker/pinned-folders.js';
import type { Layout } from '../files/layout.js';
import type { Scratch } from '../files/scratch.js';
import { processesOf } from '../proc.js';
import { type Amount, type Area, measureWritten, mountsOf, type Question, type Written } from './written.js';

/** The kinds of place that jobs write to. `layers` holds containers' own files, and `docker` their volumes. */
export type Place = 'scratch' | 'docker' | 'layers' | `folder:${string}`;

export const isHostFolder = (place: Place) => place.startsWith('folder:');

export interface JobUsage {
  amounts: (Amount & { place: Place })[];
  flushed: number;
}

interface Inspection {
  Id: string;
  Created: string;
  State: { Running: boolean };
  HostnamePath: string;
  GraphDriver?: { Data?: { UpperDir?: string } | null } | null;
  Mounts: { Type: string; Name?: string; Source: string; Destination: string; Driver?: string }[];
  SizeRw?: number;
}

const inspect = (engine: DockerEngine, name: string, size = false) =>
  engine.json<Inspection>('GET', `/containers/${name}/json`, { query: { size: String(size) } }).catch(ignoreNotFound);

/** Docker's own measure of a container's writable layer. It leaves out deleted files that are still open. */
export async function layerSizeOf(engine: DockerEngine, name: string): Promise<number> {
  return Math.max((await inspect(engine, name, true))?.SizeRw ?? 0, 0);
}

/** The folder of a container's writable layer. Undefined unless that is an overlay. */
export async function layerFolderOf(engine: DockerEngine, name: string): Promise<string | undefined> {
  const container = await inspect(engine, name);
  return container && upperFolderOf(container);
}

/** The containerd store does not say where a layer is, but the mounts of a running container do. */
async function upperFolderOf({ Id, State, GraphDriver }: Inspection): Promise<string | undefined> {
  if (GraphDriver?.Data?.UpperDir || !State.Running) return GraphDriver?.Data?.UpperDir;
  const [pid] = await processesOf(Id);
  const root = pid ? (await mountsOf(pid)).find(({ mountPoint }) => mountPoint === '/') : undefined;
  return root?.options.find((option) => option.startsWith('upperdir='))?.slice('upperdir='.length);
}

export const hostFoldersIn = (layout: Layout) =>
  layout.binds.flatMap(({ mount, readOnly, target, root }) =>
    mount.kind === 'host' && !readOnly ? { place: `folder:${mount.name ?? root}` as const, mountPoint: target } : [],
  );

/** What a job has written to each place. Undefined if Docker no longer has its container. */
export async function usageOf(
  engine: DockerEngine,
  name: string,
  { layout, scratch }: { layout: Layout; scratch: Scratch },
): Promise<JobUsage | undefined> {
  const container = await inspect(engine, name);
  if (!container) return undefined;
  const upper = await upperFolderOf(container);
  const own = layout.binds.filter(
    ({ how, readOnly, source, mount }) =>
      how === 'own' && !readOnly && mount.kind !== 'keep' && source.startsWith(scratch.folder),
  );
  const volumes = container.Mounts.filter(
    ({ Type, Name, Driver }) => Type === 'volume' && Driver === 'local' && !isPinnedFolder(Name),
  );
  const areas: (Area & { place: Place })[] = [
    { place: 'layers', folder: upper, mountPoint: '/' },
    // The job can write to the files that Docker mounts from here, such as /etc/hostname.
    { place: 'docker', folder: container.HostnamePath ? dirname(container.HostnamePath) : undefined },
    ...volumes.map(({ Source, Destination }) => ({
      place: 'docker' as const,
      folder: Source,
      mountPoint: Destination,
    })),
    { place: 'scratch', folder: scratch.logs },
    ...(existsSync(scratch.account) ? [{ place: 'scratch' as const, folder: scratch.account }] : []),
    ...own.map(({ source, target }) => ({ place: 'scratch' as const, folder: source, mountPoint: target })),
    ...hostFoldersIn(layout).map((folder) => ({ ...folder, isShared: true })),
  ];
  const question = { dockerId: container.Id, since: Date.parse(container.Created), areas };
  const isRoot = process.getuid?.() === 0;
  // No helper can start on a disk that is quite full. What the runner can see for itself has to do then.
  const helped = isRoot ? undefined : await askHelper(engine, question, container.State.Running).catch(() => undefined);
  const { amounts, flushed } = helped ?? (await measureWritten(question));
  const placed = areas.map(({ place }, index) => ({ place, bytes: 0, files: 0, ...amounts[index] }));
  if (!upper || !(isRoot || helped)) placed.push({ place: 'layers', bytes: await layerSizeOf(engine, name), files: 0 });
  return { amounts: placed, flushed };
}

async function askHelper(engine: DockerEngine, question: Question, isRunning: boolean): Promise<Written> {
  const areas = question.areas.map((area, index) => ({ ...area, folder: area.folder && `/measured/${index}` }));
  const folders = question.areas.flatMap(({ folder }, index) => (folder ? [[`/measured/${index}`, folder]] : []));
  const { command, readOnly } = ownScript('host/disks/written-main.js', JSON.stringify({ ...question, areas }));
  const id = await createHelper(engine, {
    name: `berth-measure-${randomUUID()}`,
    command,
    writable: {},
    readOnly: { ...readOnly, ...Object.fromEntries(folders) },
    hostUsers: true,
    ...(isRunning && { processesOf: question.dockerId, capabilities: ['SYS_PTRACE', 'DAC_OVERRIDE'] }),
  });
  return JSON.parse(await engine.cli(['start', '--attach', id]));
}
