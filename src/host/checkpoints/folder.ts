import { isUtf8 } from 'node:buffer';
import type { BigIntStats } from 'node:fs';
import { lstat, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isWithin, parentOf } from '../../model/paths.js';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import type { ResolvedMounts } from '../../model/requests/mounts.js';
import { type Layout, pathIn } from '../files/layout.js';

export interface FolderEntry {
  /** Relative to the checkpoint folder. */
  path: string;
  type: 'file' | 'directory' | 'link';
  info: BigIntStats;
  /** Changes whenever the entry does. */
  stamp: string;
  link?: string;
}

export interface Scan {
  /** A folder comes before what it holds. */
  entries: FolderEntry[];
  /** The paths that a collection cannot hold, each with the reason. */
  skipped: string[];
  /** The stamps of the folders from the mount down to the checkpoint folder. */
  above: string[];
}

const LOOKS_AT_ONCE = 64;
/** The kernel stamps files from a clock that ticks at least every 10 ms. */
const TICK_MS = 20;
const COARSE_TICK_MS = 2000;

/** A job's checkpoint folder, as it lies on the runner. */
export class CheckpointFolder {
  readonly root: string;
  /** The folder of the mount that holds `root`. Unlike `root`, the job cannot replace it with a link. */
  readonly mountSource: string;
  /** The container paths in the folder that belong to other mounts. They are neither saved nor restored. */
  readonly #mounted: string[];

  constructor(
    readonly containerPath: string,
    layout: Layout,
    mounts: ResolvedMounts,
  ) {
    let mount = layout.enclosing(containerPath);
    while (mount?.how === 'inside') mount = layout.enclosing(parentOf(mount.target));
    if (!mount) throw new JobFailure('mount', `the checkpoint folder ${containerPath} lies in no mount`);
    this.mountSource = mount.source;
    this.root = pathIn(mount, containerPath);
    // Docker binds the file that a `file` mount names, and would follow a link that was restored in its place.
    const named = Object.values(mounts).flatMap((one) => (one.kind === 'file' ? one.path : []));
    this.#mounted = [...layout.placements.keys(), ...named].filter((path) => path.startsWith(`${containerPath}/`));
  }

  locate(path: string): string {
    return join(this.root, path);
  }

  isMounted(path: string): boolean {
    return this.#mounted.some((target) => isWithin(`${this.containerPath}/${path}`, target));
  }

  holdsMount(path: string): boolean {
    return this.#mounted.some((target) => target.startsWith(`${this.containerPath}/${path}/`));
  }

  /** Lists the folder without following any link. Pipes, sockets and devices are left out. */
  async scan(signal: AbortSignal): Promise<Scan> {
    const scan: Scan = { entries: [], skipped: [], above: await this.stampsAbove() };
    const folders = [''];
    for (const folder of folders) {
      const names = (await readdir(this.locate(folder), { encoding: 'buffer' }).catch(ignoreMissing)) ?? [];
      names.sort(Buffer.compare);
      for (let at = 0; at < names.length; at += LOOKS_AT_ONCE) {
        signal.throwIfAborted();
        const batch = names.slice(at, at + LOOKS_AT_ONCE).map((name) => this.inspect(folder, name, scan.skipped));
        for (const entry of await Promise.all(batch)) {
          if (entry) scan.entries.push(entry);
          if (entry?.type === 'directory') folders.push(entry.path);
        }
      }
    }
    return scan;
  }

  private async stampsAbove(): Promise<string[]> {
    const stamps = [];
    let at = this.mountSource;
    for (const name of this.root.slice(at.length).split('/')) {
      at = join(at, name);
      const info = await lstat(at, { bigint: true }).catch(ignoreMissing);
      if (!info?.isDirectory()) throw new Error(`${this.containerPath} is no longer a folder`);
      stamps.push(stampOf(info));
    }
    return stamps;
  }

  private async inspect(folder: string, name: Buffer, skipped: string[]): Promise<FolderEntry | undefined> {
    const path = folder ? `${folder}/${name}` : String(name);
    const skip = (why: string) => void skipped.push(`${JSON.stringify(path)} is left out, since ${why}`);
    if (!isUtf8(name)) return skip('its name is not UTF-8');
    if (this.isMounted(path)) return undefined;
    try {
      const info = await lstat(this.locate(path), { bigint: true });
      const found = { path, info, stamp: stampOf(info) };
      if (info.isFile()) return { ...found, type: 'file' };
      if (info.isDirectory()) return { ...found, type: 'directory' };
      if (!info.isSymbolicLink()) return undefined;
      const target = await readlink(this.locate(path), { encoding: 'buffer' });
      return isUtf8(target) ? { ...found, type: 'link', link: String(target) } : skip('its target is not UTF-8');
    } catch (error) {
      if (hasCode(error, 'ENAMETOOLONG')) return skip('its path is too long');
      // A running job may remove or replace an entry during the scan.
      return hasCode(error, 'EINVAL') ? undefined : ignoreMissing(error);
    }
  }
}

/** A program can set a file's mtime back, but not its ctime. */
export function stampOf({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return `${ino}:${size}:${mtimeNs}:${ctimeNs}`;
}

export const filesIn = ({ entries }: Scan) => entries.filter(({ type }) => type === 'file');

export function isSameScan(a: Scan, b: Scan): boolean {
  const isSame = ({ path, stamp }: FolderEntry, index: number) =>
    path === b.entries[index]?.path && stamp === b.entries[index].stamp;
  return a.above.join() === b.above.join() && a.entries.length === b.entries.length && a.entries.every(isSame);
}

/** Waits for the file system's clock to tick, since a write in the same tick as the last would leave a stamp as it is. */
export async function outwaitStamps({ entries }: Scan): Promise<void> {
  const newest = entries.reduce((latest, { info }) => Math.max(latest, Number(info.ctimeMs)), 0);
  const tick = entries.every(({ info }) => info.ctimeNs % 1_000_000_000n === 0n) ? COARSE_TICK_MS : TICK_MS;
  const wait = Math.min(newest + tick - Date.now(), tick);
  if (wait > 0) await sleep(wait);
}
