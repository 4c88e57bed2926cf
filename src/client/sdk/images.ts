import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Image } from '../../model/images/image.js';
import type { PushedImage } from '../../model/records/records.js';
import { BerthError } from '../errors.js';
import type { ClientContext } from './context.js';
import type { CallOptions, TransferOptions } from './options.js';
import { putPath } from './put.js';

const IMAGES = '/berth/v1/images';

const docker = (args: string[], { signal }: CallOptions) => promisify(execFile)('docker', args, { signal });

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
      const file = options.file ?? (await save(name, folder, options));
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

  /** Compares this machine's image of that name with the image that Berth would run. */
  async compare(
    name: string,
    options: CallOptions = {},
  ): Promise<'no local image' | 'same' | 'only here' | 'from a registry'> {
    const local = await inspect(name, options);
    if (!local) return 'no local image';
    const { image } = await this.#context.http.json<{ image: Image | null }>('GET', `${IMAGES}/resolve`, {
      ...options,
      query: { name },
    });
    if (image?.id === local.Id || image?.source.kind === 'tarball') return 'same';
    return local.RepoDigests?.length && image?.source.kind !== 'collection' ? 'from a registry' : 'only here';
  }
}

async function inspect(
  name: string,
  options: CallOptions,
): Promise<{ Id: string; RepoDigests: string[] | null } | undefined> {
  const found = await docker(['image', 'inspect', '--', name], options).catch(() => options.signal?.throwIfAborted());
  return found ? JSON.parse(found.stdout)[0] : undefined;
}

/** Saves the image by id, since a name with no tag would save every tag of its repository. */
async function save(name: string, folder: string, options: CallOptions): Promise<string> {
  const local = await inspect(name, options);
  if (!local) throw new BerthError(`Docker on this machine has no image ${name}`);
  const file = join(folder, `${local.Id}.tar`);
  await docker(['save', '--output', file, local.Id], options).catch((error) => {
    options.signal?.throwIfAborted();
    throw new BerthError(`docker save failed: ${String(error.stderr).trim()}`);
  });
  return file;
}
