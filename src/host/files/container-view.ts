import { type FileHandle, lstat, mkdir, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { MAX_LINKS } from '../../model/collections/links.js';
import type { Entry, FileSystem } from '../../model/collections/scan.js';
import { baseName, enclosingTarget, parentOf } from '../../model/paths.js';
import { ignoreMissing, invalid, Refusal } from '../../model/refusal.js';
import { type Layout, type MountPlacement, pathIn } from './layout.js';
import { inFolder, openFile } from './no-follow.js';
import { isStagedMode } from './staging.js';

export type Node =
  | { type: 'file'; size: number; mode?: number }
  | { type: 'link'; target: string }
  | { type: 'directory' }
  | { type: 'other' };

export interface ImageFiles {
  inspect(path: string): Promise<Node | undefined>;
  copy(path: string, destination: string): Promise<void>;
}

/**
 * A stopped container's files as the job saw them. This class resolves symbolic links itself, one component at a time,
 * against the container's paths. The host's kernel never follows a link, so none can lead to a file of the host.
 */
export class ContainerView implements FileSystem {
  readonly #binds: Map<string, MountPlacement>;
  readonly #excluded: Set<string>;
  /** Folders that are known to be reached through no link. */
  readonly #realFolders = new Set(['']);
  readonly #copies = new Map<string, Promise<string>>();

  constructor(
    private readonly layout: Layout,
    private readonly image: ImageFiles,
    private readonly copiesFolder: string,
  ) {
    this.#binds = new Map(layout.binds.map((bind) => [bind.target, bind]));
    this.#excluded = new Set(
      [...layout.placements.values()].flatMap(({ mount, target }) =>
        mount.exclude_from_output || mount.kind === 'host' || mount.kind === 'tools' ? target : [],
      ),
    );
  }

  async look(path: string): Promise<Entry> {
    if (this.#excluded.has(path)) return { type: 'other' };
    // An alias is resolved as a link is, but the job sees a file or a folder there.
    const own = this.#realFolders.has(parentOf(path)) ? await this.inspect(path) : undefined;
    const link = own?.type === 'link' && !this.#binds.has(path) ? own.target : undefined;
    try {
      return await this.follow(path, link, own?.type === 'file' ? own : undefined);
    } catch (error) {
      if (link && error instanceof Refusal) return { type: 'broken', link, error };
      throw error;
    }
  }

  private async follow(path: string, link: string | undefined, file: Node | undefined): Promise<Entry> {
    const { realPath, node } = file ? { realPath: path, node: file } : await this.resolve(path);
    if (this.#binds.get(realPath)?.secret) return { type: 'other' };
    const location = this.hostPath(realPath);
    if (node.type === 'file') {
      const { size, mode = 0 } = node;
      const executable = (mode & 0o100) !== 0 && !isStagedMode(this.layout, realPath, mode);
      return { type: 'file', size, location: location ?? (await this.copyFromImage(realPath)), executable, link };
    }
    if (node.type !== 'directory') return { type: 'other' };
    if (!location) throw invalid(`${path} is a link to ${realPath || '/'}, a folder that is in no mount`);
    return { type: 'directory', realPath, link };
  }

  list(realPath: string): Promise<Uint8Array[]> {
    return this.reach(this.hostPath(realPath) as string, (path) => readdir(path, { encoding: 'buffer' }), 'folder');
  }

  /** Calls `use` with a path by which the kernel reaches `location`. A stopped job cannot redirect the plain path. */
  protected reach<T>(location: string, use: (path: string) => Promise<T>, _as: 'folder' | 'entry'): Promise<T> {
    return use(location);
  }

  private async resolve(path: string): Promise<{ realPath: string; node: Node }> {
    const known = this.#realFolders.has(parentOf(path));
    let at = known ? parentOf(path) : '';
    const ahead = known ? [baseName(path)] : path.split('/');
    let node: Node = { type: 'directory' };
    let links = 0;

    for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
      const next = name === '' || name === '.' ? at : name === '..' ? parentOf(at) : `${at}/${name}`;
      const found: Node | undefined = node.type === 'directory' ? await this.inspect(next) : undefined;
      if (!found)
        throw invalid(links > 0 ? `${path} is a link to ${next}, which does not exist` : `${path} does not exist`);
      if (found.type === 'link') {
        links += 1;
        if (links > MAX_LINKS) throw invalid(`${path} is a link that leads in a circle`);
        ahead.unshift(...found.target.split('/'));
        if (found.target.startsWith('/')) at = '';
      } else {
        if (found.type === 'directory') this.#realFolders.add(next);
        [at, node] = [next, found];
      }
    }
    return { realPath: at, node };
  }

  /** The parent folder of `path` must contain no symbolic links in its own path. */
  private async inspect(path: string): Promise<Node | undefined> {
    if (this.#realFolders.has(path)) return { type: 'directory' };
    const { mount } = this.#binds.get(path) ?? {};
    // The job may have put a link where an alias's source was, so the source is looked up afresh.
    if (mount?.kind === 'file') return { type: 'link', target: mount.path };
    // Other users can swap a link into a host folder between the check and the read, and so redirect the read.
    if (mount?.kind === 'host')
      throw invalid(`${path} is a host folder, which an output cannot draw on; copy the files instead`);
    const location = this.hostPath(path);
    if (!location) return this.leadsToMount(path) ? { type: 'directory' } : this.image.inspect(path);

    const info = await this.reach(location, (entry) => lstat(entry), 'entry').catch(ignoreMissing);
    if (!info) return undefined;
    if (info.isSymbolicLink())
      return { type: 'link', target: await this.reach(location, (entry) => readlink(entry), 'entry') };
    if (info.isFile()) return { type: 'file', size: info.size, mode: info.mode };
    return { type: info.isDirectory() ? 'directory' : 'other' };
  }

  private leadsToMount(path: string): boolean {
    return [...this.#binds.keys()].some((target) => target.startsWith(`${path}/`));
  }

  private hostPath(path: string): string | undefined {
    const bind = this.#binds.get(enclosingTarget(path, this.#binds) ?? '');
    return bind && pathIn(bind, path);
  }

  private copyFromImage(path: string): Promise<string> {
    const destination = join(this.copiesFolder, String(this.#copies.size));
    const copy =
      this.#copies.get(path) ??
      mkdir(this.copiesFolder, { recursive: true })
        .then(() => this.image.copy(path, destination))
        .then(() => destination);
    this.#copies.set(path, copy);
    return copy;
  }
}

const outsideMounts = (path: string) =>
  Promise.reject(invalid(`${path} is in no mount, and can be read only after the job has exited`));

/**
 * The files of a container that may still be running. The job can swap a link in for a folder at any moment, so every
 * access walks down from the mount's own folder by descriptor. The image's files are out of reach.
 */
export class LiveContainerView extends ContainerView {
  readonly #roots: Set<string>;

  constructor(layout: Layout) {
    super(layout, { inspect: outsideMounts, copy: outsideMounts }, '');
    const readable = layout.binds.filter(
      ({ how, mount, secret }) => how !== 'alias' && mount.kind !== 'host' && !secret,
    );
    this.#roots = new Set(readable.map(({ source }) => source));
  }

  /** Opens the `location` of a file that `look` found. */
  open(location: string): Promise<FileHandle> {
    return this.reach(location, openFile, 'entry');
  }

  protected override async reach<T>(location: string, use: (path: string) => Promise<T>, as: 'folder' | 'entry') {
    const root = enclosingTarget(location, this.#roots);
    if (!root) throw invalid('it is not a file of the job');
    if (location === root) return use(root);
    const names = location.slice(root.length + 1).split('/');
    if (as === 'folder') return inFolder(root, names, use);
    return inFolder(root, names.slice(0, -1), (folder) => use(`${folder}/${names.at(-1)}`));
  }
}
