import { createReadStream } from 'node:fs';
import { access, mkdir, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { type ImageArchive, readImageArchive } from '../../model/images/archive.js';
import {
  type Image,
  type ImageSource,
  imageOf,
  LOADED_REPOSITORY,
  LOCAL_ONLY,
  loadedTag,
} from '../../model/images/image.js';
import { type Inspection, isImageId, isOnContainerdStore, repoDigestOf } from '../../model/images/inspection.js';
import { platformOf } from '../../model/images/platform.js';
import { isOpenToAll, isPrivateName } from '../../model/images/privacy.js';
import { hasCode, ignoreMissing, messageOf, Refusal } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { MIB } from '../../model/units.js';
import { SingleFlight } from '../single-flight.js';
import { type DockerEngine, DockerError } from './engine.js';
import { ImageIds } from './image-ids.js';

/** Registry errors that are not worth a retry. */
const FINAL_ANSWER =
  /not found|manifest unknown|denied|unauthorized|invalid reference|no matching manifest|no match for platform|no basic auth|must be lowercase/i;

const isLoadedTag = (tag: string) => tag.startsWith(`${LOADED_REPOSITORY}:`);

export interface PresentImage {
  id: string;
  variables: Record<string, string>;
  /** The paths of its `VOLUME`s. */
  volumes: string[];
}

export interface SyncOptions {
  signal: AbortSignal;
  /** Makes any failure of a pull final. */
  lastTry: boolean;
  onProgress(text: string): void;
}

export class Images {
  readonly #transfers = new SingleFlight<void>();
  readonly #ids: ImageIds;
  /** By Berth's id. What an id stands for never changes, though the image may be removed. */
  readonly #lastSeen = new Map<string, PresentImage>();

  /** `pulledFolder` has a file for each image that Berth pulled, so that it never removes any other. */
  constructor(
    private readonly engine: DockerEngine,
    private readonly pulledFolder: string,
  ) {
    this.#ids = new ImageIds(engine, join(dirname(pulledFolder), 'image-ids'));
  }

  /** Finds an image that every user may run. A workspace's files, and an image from a collection, are private. */
  async find(name: string): Promise<Image | undefined> {
    const found = await (isImageId(name) ? this.locate(name.replace(/^(sha256:)?/, 'sha256:')) : this.inspect(name));
    return found && (await isOpenToAll(found, name, () => this.parents())) ? this.describe(found, name) : undefined;
  }

  /** Finds an image by a name that Berth gave it. Never pass a name that came from a user. */
  async findPrivate(name: string): Promise<Image | undefined> {
    const found = await this.inspect(name);
    return found && this.describe(found, name);
  }

  private async describe(found: Inspection, name: string): Promise<Image> {
    const source = { kind: 'docker', name, digest: repoDigestOf(found, name) } as const;
    const image = imageOf(await this.#ids.of(found), found.Config, source, platformOf(found.Os, found.Architecture));
    if (!isOnContainerdStore(found)) return image;
    const mayBeLocal = await access(join(this.pulledFolder, found.Id)).then(
      () => false,
      () => true,
    );
    return { ...image, storeId: found.Id, source: { ...source, mayBeLocal } };
  }

  /** The local image of this name, pulled first if there is none. */
  async sync(name: string, options: SyncOptions): Promise<Image> {
    if (!name.startsWith(LOCAL_ONLY)) return (await this.find(name)) ?? this.pull(name, options);
    const image = await this.find(name.slice(LOCAL_ONLY.length));
    if (!image) throw new JobFailure('image', `the runner has no ${name}`);
    return image;
  }

  /** The very image that a job was resolved to, if it is here: Docker's id for it, and the variables that it sets. */
  async present({ id, archived }: Image): Promise<PresentImage | undefined> {
    const found = await this.locate(id, archived?.id);
    const entries = (found?.Config?.Env ?? []).map((entry) => /^([^=]*)=?(.*)$/s.exec(entry)?.slice(1) ?? []);
    const volumes = Object.keys(found?.Config?.Volumes ?? {});
    const image = found && { id: found.Id, variables: Object.fromEntries(entries), volumes };
    if (image) this.#lastSeen.set(id, image);
    else this.#lastSeen.delete(id);
    return image;
  }

  /** As `present`, but an image that has been seen is not inspected again, which is slow on the containerd store. */
  async lastSeen(image: Image): Promise<PresentImage | undefined> {
    return this.#lastSeen.get(image.id) ?? this.present(image);
  }

  /** Gets the exact image that a job was resolved to, even if its tag has moved since. `stage` fetches an archive. */
  async syncExact(
    image: Image,
    stage: (source: ImageSource & { kind: 'collection' }, signal: AbortSignal) => Promise<string>,
    options: SyncOptions,
  ): Promise<void> {
    if (await this.present(image)) return;
    if (await this.recognize(image)) return;
    const wanted = image.archived ?? image;
    const { source } = wanted;
    if (source.kind !== 'docker') {
      await this.#transfers.run(wanted.id, options.signal, async (shared) => {
        const path = source.kind === 'tarball' ? source.path : await stage(source, shared);
        options.onProgress('loading it into Docker');
        await this.load(path, wanted, shared);
      });
    } else if (source.digest) {
      // One try is enough for an image that may be in no registry, since the runner that has it can hand it over.
      await this.pull(source.digest, { ...options, lastTry: options.lastTry || source.mayBeLocal === true });
    }
    if (!(await this.present(image)))
      throw new JobFailure('image', `image ${image.id} is in no registry, and no runner has it any more`);
  }

  /** False if the image is not here. */
  async save(id: string, path: string, signal: AbortSignal): Promise<boolean> {
    const present = await this.locate(id);
    if (!present) return false;
    await this.engine.cli(['save', '--output', path, present.Id], { signal });
    await readArchiveFile(path, { kind: 'tarball', path }).catch((error) => {
      throw error instanceof Refusal ? new JobFailure('image', `image ${id} cannot be saved: ${error.message}`) : error;
    });
    return true;
  }

  /** Removes the images that Berth pulled or loaded, except those in `keep` and those in use. Returns their ids. */
  async prune(keep: ReadonlySet<string>, dryRun: boolean): Promise<string[]> {
    const listed = await this.engine.json<Pick<Inspection, 'Id' | 'RepoTags'>[]>('GET', '/images/json');
    // Docker would keep an image that a workspace's files lie on, but without the tag that marks it as private.
    const parents = await this.parents();
    const tags = listed.flatMap(({ Id, RepoTags }) => (parents.has(Id) ? [] : (RepoTags ?? []))).filter(isLoadedTag);
    const brought = tags.map((tag) => ({ id: `sha256:${tag.split(':')[1]}`, reference: tag }));
    for (const id of (await readdir(this.pulledFolder).catch(ignoreMissing)) ?? []) {
      const name = await readFile(join(this.pulledFolder, id), 'utf8');
      const [named, exact] = [await this.inspect(name), await this.inspect(id)];
      if (exact && keep.has(id)) continue;
      if (exact && (named?.Id === id || exact.RepoTags?.length === 0))
        brought.push({ id: await this.#ids.of(exact), reference: named?.Id === id ? name : id });
      else if (!dryRun) await rm(join(this.pulledFolder, id));
    }
    const removed = new Set<string>();
    for (const { id, reference } of brought.filter(({ id }) => !keep.has(id))) {
      try {
        if (!dryRun) await this.engine.json('DELETE', `/images/${reference}`);
        removed.add(id);
      } catch (error) {
        if (!(error instanceof DockerError)) throw error;
      }
    }
    if (!dryRun) await this.#ids.prune(async (id) => (await this.inspect(id)) !== undefined);
    return [...removed];
  }

  /** Finds an image by Berth's id. The containerd store knows it by another id or, if Berth loaded it, by its tag. */
  private async locate(id: string, loadedId = id): Promise<Inspection | undefined> {
    const byStoreId = async () => {
      for (const storeId of this.#ids.storeIdsOf(id)) {
        const found = await this.inspect(storeId);
        if (found && (await this.#ids.of(found)) === id) return found;
      }
      return undefined;
    };
    return (
      (await byStoreId()) ??
      (await this.inspect(id)) ??
      (await this.inspect(loadedTag(loadedId))) ??
      this.#ids.reload().then(byStoreId)
    );
  }

  /** Whether the containerd store has the image under a name whose id has not been learnt yet. */
  private async recognize({ id, storeId, source }: Image): Promise<boolean> {
    for (const name of source.kind === 'docker' ? [storeId, source.digest, source.name] : []) {
      const found = name && (await this.inspect(name));
      if (found && (await this.#ids.of(found)) === id) return true;
    }
    return false;
  }

  /** Docker's ids of the images that others were committed on. */
  private async parents(): Promise<Set<string>> {
    const listed = await this.engine.json<{ ParentId: string }[]>('GET', '/images/json', { query: { all: 'true' } });
    return new Set(listed.map(({ ParentId }) => ParentId));
  }

  private async inspect(name: string): Promise<Inspection | undefined> {
    try {
      return await this.engine.json<Inspection>('GET', `/images/${name}/json`);
    } catch (error) {
      if (error instanceof DockerError && error.status < 500) return undefined;
      throw error;
    }
  }

  private async pull(name: string, { signal, lastTry, onProgress }: SyncOptions): Promise<Image> {
    if (isImageId(name) || isPrivateName(name)) throw new JobFailure('image', `there is no image ${name}`);
    try {
      await this.#transfers.run(name, signal, async (shared) => {
        await this.engine.cli(['pull', '--', name], { signal: shared, onLine: layerCounter(onProgress) });
      });
    } catch (error) {
      if (!(error instanceof DockerError) || !(lastTry || FINAL_ANSWER.test(error.message))) throw error;
      throw new JobFailure('image', `the image ${name} is not on the runner, and cannot be pulled: ${error.message}`);
    }
    const image = await this.find(name);
    if (!image) throw new JobFailure('image', `the image ${name} was removed as soon as it had been pulled`);
    await mkdir(this.pulledFolder, { recursive: true });
    await writeFile(join(this.pulledFolder, image.storeId ?? image.id), name);
    return (await this.find(name)) ?? image;
  }

  private async load(path: string, { id, source }: Image, signal: AbortSignal): Promise<void> {
    try {
      const archive = await readArchiveFile(path, source);
      if (archive.image.id !== id) throw new JobFailure('image', `the archive of image ${id} has been replaced`);
      const said = await this.engine.cli(['load', '--quiet'], { signal, input: untaggedBytes(path, archive) });
      // On the containerd store, a load whose layers cannot be unpacked still tags the image and exits with 0.
      const unpacking = /Error unpacking image.*/.exec(said)?.[0];
      const layers = (await this.inspect(loadedTag(id)))?.RootFS.Layers ?? [];
      if (!unpacking && layers.join() === archive.layerIds.join()) return;
      await this.engine.json('DELETE', `/images/${loadedTag(id)}`);
      if (unpacking) throw new DockerError(500, unpacking);
      throw new JobFailure('image', `the archive of image ${id} holds other layers than it lists`);
    } catch (error) {
      const isArchivesFault =
        error instanceof Refusal ||
        hasCode(error, 'ENOENT', 'EACCES') ||
        (error instanceof DockerError && !/no space left/.test(error.message));
      throw isArchivesFault ? new JobFailure('image', `image ${id} cannot be loaded: ${messageOf(error)}`) : error;
    }
  }
}

/**
 * Turns the output of `docker pull` into progress. Without a terminal, Docker writes a line for each step of each
 * layer.
 */
function layerCounter(onProgress: (text: string) => void): (line: string) => void {
  const layers = new Map<string, boolean>();
  return (line) => {
    const [, layer, step = ''] = /^([0-9a-f]{12}): (.*)/.exec(line) ?? [];
    if (!layer) return;
    layers.set(layer, /^(Pull complete|Already exists)/.test(step));
    onProgress(`${[...layers.values()].filter(Boolean).length} of ${layers.size} layers`);
  };
}

export async function readArchiveFile(path: string, source: Image['source']): Promise<ImageArchive> {
  const file = await open(path);
  try {
    const read = async (position: number, length: number) =>
      (await file.read({ buffer: Buffer.alloc(length), position })).buffer;
    return await readImageArchive({ size: (await file.stat()).size, read }, source);
  } finally {
    await file.close();
  }
}

async function* untaggedBytes(path: string, { untagged }: ImageArchive): AsyncGenerator<Uint8Array> {
  for (const { from, to } of untagged.ranges)
    yield* createReadStream(path, { start: from, end: to - 1, highWaterMark: MIB });
  yield untagged.tail;
}
