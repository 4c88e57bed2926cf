import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Image } from '../../model/images/image.js';
import { type Inspection, isImageId, isOnContainerdStore, repoDigestOf } from '../../model/images/inspection.js';
import type { PushedImage } from '../../model/records/records.js';
import type { RemovedImage } from '../../model/records/storage.js';
import type { ClientContext } from './context.js';
import { imageIdOf, inspectImage, saveImage } from './local-docker.js';
import type { CallOptions, TransferOptions } from './options.js';
import { putPath } from './put.js';

const IMAGES = '/berth/v1/images';

/** An index of one platform and its attestation, as `docker build` makes it, is smaller than this. */
const SMALL_INDEX_SIZE = 1024;

type Comparison = 'no local image' | 'same' | 'only here' | 'from a registry';

interface Located {
  comparison: Comparison;
  reference: string;
}

/** Images that are stored in Berth. A name that you push is yours: it changes nothing for anybody else. */
export class Images {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** Stores an image of this machine's Docker or, with `file`, the output of an earlier `docker save`. */
  async push(name: string, options: TransferOptions & { file?: string | undefined } = {}): Promise<PushedImage> {
    const folder = await mkdtemp(join(tmpdir(), 'berth-image-'));
    try {
      const file = options.file ?? (await saveImage(name, folder, options));
      const { uuid } = await putPath(this.#context, file, { ...options, name: `Docker image ${name}` });
      return await this.#context.http.json('POST', IMAGES, {
        json: { name, collection_uuid: uuid },
        signal: options.signal,
      });
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  async list(options: CallOptions = {}): Promise<PushedImage[]> {
    return (await this.#context.http.json<{ items: PushedImage[] }>('GET', IMAGES, options)).items;
  }

  /** Removes a name that you pushed, and puts its images in the trash. With `now` they cannot be restored. */
  remove(name: string, { now = false, signal }: CallOptions & { now?: boolean } = {}): Promise<RemovedImage> {
    return this.#context.http.json('DELETE', IMAGES, { query: { name, now }, signal });
  }

  /** Compares this machine's image of that name with the image that Berth would run. */
  async compare(name: string, options: CallOptions = {}): Promise<Comparison> {
    const local = await inspectImage(name, options);
    const { comparison, reference } = await this.#locate(name, local, options);
    // On the containerd store the image may as well have been built here, so only a push makes its name safe to use.
    const mayBeBuilt = local && isOnContainerdStore(local) && reference !== name;
    return comparison === 'from a registry' && mayBeBuilt ? 'only here' : comparison;
  }

  /**
   * As `compare`, with the `container_image` that means this machine's image. One that may be from a registry is named
   * by its digest, since the runners may have another image under its tag.
   */
  async locate(name: string, options: CallOptions = {}): Promise<Located> {
    return this.#locate(name, await inspectImage(name, options), options);
  }

  async #locate(name: string, local: Inspection | undefined, options: CallOptions): Promise<Located> {
    if (!local) return { comparison: 'no local image', reference: name };
    const reference = isImageId(name) && isOnContainerdStore(local) ? await imageIdOf(local, options) : name;
    const { image } = await this.#context.http.json<{ image: Image | null }>('GET', `${IMAGES}/resolve`, {
      ...options,
      query: { name: reference },
    });
    const isSame =
      image &&
      (image.source.kind === 'tarball' ||
        [image.id, image.storeId].includes(local.Id) ||
        image.id === (await imageIdOf(local, options)));
    if (isSame) return { comparison: 'same', reference };
    const digest = repoDigestOf(local, name);
    if (!digest || image?.source.kind === 'collection') return { comparison: 'only here', reference };
    if (name.includes('@')) return { comparison: 'from a registry', reference };
    if (isImageId(name)) return { comparison: isOnContainerdStore(local) ? 'only here' : 'from a registry', reference };
    return looksBuilt(local, digest)
      ? { comparison: 'only here', reference }
      : { comparison: 'from a registry', reference: digest };
  }
}

/**
 * A name with no slash could only be one of Docker's official images, which have several platforms. A wrong guess
 * costs a push or a failed pull, and never runs another image.
 */
function looksBuilt({ Descriptor }: Inspection, digest: string): boolean {
  if (digest.includes('/') || !Descriptor) return false;
  return !/index|list/.test(Descriptor.mediaType) || Descriptor.size < SMALL_INDEX_SIZE;
}
