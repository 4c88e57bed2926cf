import { existsSync, statSync } from 'node:fs';
import { NotFoundError } from '../client/errors.js';
import type { Client } from '../client/sdk/client.js';
import type { InputMount } from '../client/sdk/collections.js';
import { EMPTY_COLLECTION } from '../model/collections/manifest.js';
import { baseName } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';
import type { RequestInput } from '../model/requests/request.js';
import { sourceAndPath } from './mount-spec.js';
import type { outputOf } from './output-flags.js';
import { withProgress } from './progress.js';

export interface InputFlags {
  in?: string[];
}

/** What the input flags add to a request. */
export interface Inputs extends Pick<RequestInput, 'cwd' | 'properties'> {
  mounts: Record<string, Mount>;
  /** Stores the local inputs, and completes their mounts. Undefined if there are none. */
  upload: (() => Promise<void>) | undefined;
}

export async function inputsOf(
  client: Client,
  flags: InputFlags,
  output: ReturnType<typeof outputOf>,
): Promise<Inputs> {
  const mounts: Record<string, Mount> = output ? { [output.path]: { kind: 'tmp' } } : {};
  const uploads: { local: string; mount: InputMount }[] = [];
  for (const spec of flags.in ?? []) {
    const { local, path } = sourceAndPath('--in', spec);
    if (mounts[path] && mounts[path].kind !== 'tmp') throw invalid(`--in: ${path} is mounted twice`);
    const isLocal = existsSync(local);
    const mount: InputMount = isLocal
      ? { kind: 'collection', portable_data_hash: EMPTY_COLLECTION }
      : await storedMount(client, local);
    // An input mounted at the output path gives the output its initial content.
    if (path === output?.path) mount.writable = true;
    mounts[path] = mount;
    if (isLocal) uploads.push({ local, mount });
  }

  async function upload(): Promise<void> {
    for (const { local, mount } of uploads) Object.assign(mount, await mountLocal(client, local));
  }
  return { mounts, upload: uploads.length > 0 ? upload : undefined };
}

/** Stores a local file or folder, and returns its mount. */
export async function mountLocal(client: Client, local: string): Promise<InputMount> {
  const { portable_data_hash, attributes_hash } = await withProgress(local, (options) => client.put(local, options));
  return {
    kind: 'collection',
    portable_data_hash,
    attributes_hash,
    ...(statSync(local).isFile() && { path: `/${baseName(local)}` }),
  };
}

function storedMount(client: Client, id: string): Promise<InputMount> {
  if (/^[./~]/.test(id)) throw invalid(`--in: ${id} does not exist`);
  return client.mountOf(id).catch((error) => {
    throw error instanceof NotFoundError
      ? invalid(`--in: ${id} is no local file or folder, and ${error.message}`)
      : error;
  });
}
