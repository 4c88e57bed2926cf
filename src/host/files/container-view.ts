import { lstat, mkdir, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { Entry, FileSystem } from '../../model/collections/scan.js';
import { baseName, enclosingTarget, parentOf } from '../../model/paths.js';
import { ignoreMissing, invalid } from '../../model/refusal.js';
import { type Layout, type MountPlacement, pathIn } from './layout.js';

export type Node =
  { type: 'file'; size: number } | { type: 'link'; target: string } | { type: 'directory' } | { type: 'other' };

export interface ImageFiles {
  inspect(path: string): Promise<Node | undefined>;
  copy(path: string, destination: string): Promise<void>;
}

/** The kernel's own limit. */
const MAX_LINKS = 40;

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
    layout: Layout,
    private readonly image: ImageFiles,
    private readonly copiesFolder: string,
  ) {
    this.#binds = new Map(layout.binds.map((bind) => [bind.target, bind]));
    this.#excluded = new Set(
      [...layout.placements.values()].flatMap(({ mount, target }) =>
        mount.exclude_from_output || mount.kind === 'host' ? target : [],
      ),
    );
  }

  async look(path: string): Promise<Entry> {
    if (this.#excluded.has(path)) return { type: 'other' };
    const { realPath, node } = await this.resolve(path);
    if (this.#binds.get(realPath)?.secret) return { type: 'other' };
    const location = this.hostPath(realPath);
    if (node.type === 'file') return { ...node, location: location ?? (await this.copyFromImage(realPath)) };
    if (node.type !== 'directory') return { type: 'other' };
    if (!location) throw invalid(`${path} is a link to ${realPath || '/'}, a folder that is in no mount`);
    return { type: 'directory', realPath };
  }

  list(realPath: string): Promise<Uint8Array[]> {
    return readdir(this.hostPath(realPath) as string, { encoding: 'buffer' });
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

    const info = await lstat(location).catch(ignoreMissing);
    if (!info) return undefined;
    if (info.isSymbolicLink()) return { type: 'link', target: await readlink(location) };
    if (info.isFile()) return { type: 'file', size: info.size };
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
