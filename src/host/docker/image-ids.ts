import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { findConfigDigest } from '../../model/images/config-digest.js';
import {
  type Inspection,
  isImageId,
  isOnContainerdStore,
  storeIdIn,
  storeKeyOf,
} from '../../model/images/inspection.js';
import { ignoreMissing } from '../../model/refusal.js';
import { type DockerEngine, DockerError } from './engine.js';

/**
 * Berth's ids for the images of Docker's containerd store, by store key. Learning one means reading the image, so each
 * is kept in a file, which the control process and the local runner share.
 */
export class ImageIds {
  readonly #known = new Map<string, string>();
  readonly #learning = new Map<string, Promise<string>>();

  constructor(
    private readonly engine: DockerEngine,
    private readonly folder: string,
  ) {}

  /** The digest of the image's config, on either store. An image that Docker cannot save keeps Docker's id. */
  async of(image: Inspection): Promise<string> {
    if (!isOnContainerdStore(image)) return image.Id;
    const key = storeKeyOf(image);
    const known = this.#known.get(key);
    if (known) return known;
    const learning = this.#learning.get(key) ?? this.#learn(key, image).finally(() => this.#learning.delete(key));
    this.#learning.set(key, learning);
    return learning;
  }

  /** Docker's ids for the image, as far as they are in memory. */
  storeIdsOf(id: string): string[] {
    return [...this.#known].filter(([, known]) => known === id).map(([key]) => storeIdIn(key));
  }

  /** Reads the ids that another process has learnt. */
  async reload(): Promise<void> {
    for (const key of (await readdir(this.folder).catch(ignoreMissing)) ?? []) {
      if (this.#known.has(key)) continue;
      const id = await readFile(join(this.folder, key), 'utf8').catch(ignoreMissing);
      // A half-written file is ignored, and written again.
      if (id?.startsWith('sha256:') && isImageId(id)) this.#known.set(key, id);
    }
  }

  /** Forgets the images that `exists` no longer finds. */
  async prune(exists: (storeId: string) => Promise<boolean>): Promise<void> {
    await this.reload();
    for (const key of [...this.#known.keys()]) {
      if (await exists(storeIdIn(key))) continue;
      this.#known.delete(key);
      await rm(join(this.folder, key), { force: true });
    }
  }

  async #learn(key: string, image: Inspection): Promise<string> {
    await this.reload();
    const known = this.#known.get(key);
    if (known) return known;
    const archive = await this.engine.open('GET', `/images/${image.Id}/get`).catch((error) => {
      if (!(error instanceof DockerError)) throw error;
    });
    const id = archive && (await findConfigDigest(archive, image));
    if (id) {
      await mkdir(this.folder, { recursive: true });
      await writeFile(join(this.folder, key), id);
    }
    this.#known.set(key, id || image.Id);
    return id || image.Id;
  }
}
