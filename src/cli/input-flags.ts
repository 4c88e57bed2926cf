import { existsSync, statSync } from 'node:fs';
import { basename, posix } from 'node:path';
import { ApiError, NotFoundError } from '../client/errors.js';
import type { Listing } from '../client/project/listing.js';
import { listInput, listProject, seldomMeantNotice } from '../client/project/select.js';
import type { Client } from '../client/sdk/client.js';
import type { InputMount } from '../client/sdk/collections.js';
import { EMPTY_COLLECTION } from '../model/collections/manifest.js';
import { invalid } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';
import type { RequestInput } from '../model/requests/request.js';
import { isSpelledAsPath } from './local-path.js';
import { sourceAndPath } from './mount-spec.js';
import { say } from './output.js';
import { withProgress } from './progress.js';

/** Where `--project` is mounted. It is part of the reuse key, so it must not change between releases. */
const PROJECT_PATH = '/project';

export interface InputFlags {
  in?: string[];
  project?: string;
  exclude?: string[];
  workdir?: string;
}

/** What the input flags add to a request. `cwd` already takes `--workdir` into account. */
export interface Inputs extends Pick<RequestInput, 'cwd' | 'properties'> {
  mounts: Record<string, Mount>;
  /** Stores the local inputs, and completes their mounts. Undefined if there are none. */
  upload: (() => Promise<void>) | undefined;
}

export async function inputsOf(
  client: Client,
  flags: InputFlags,
  output: { local?: string | undefined; path: string } | undefined,
): Promise<Inputs> {
  const mounts: Record<string, Mount> = output ? { [output.path]: { kind: 'tmp' } } : {};
  const uploads: { listing: Listing; mount: InputMount }[] = [];
  const selection = { exclude: flags.exclude, destination: output?.local };
  const fields: Pick<Inputs, 'cwd' | 'properties'> = {};

  if (flags.project !== undefined) {
    if (flags.project === '') throw invalid('--project: the folder is empty text; write "--project ." for this one');
    const { listing, git, notices } = await listProject(flags.project, selection);
    for (const notice of notices) say(notice);
    const mount: InputMount = {
      kind: 'collection',
      portable_data_hash: EMPTY_COLLECTION,
      writable: true,
      exact_modes: true,
    };
    mounts[PROJECT_PATH] = mount;
    uploads.push({ listing, mount });
    fields.cwd = posix.resolve(PROJECT_PATH, flags.workdir ?? '.');
    if (git) fields.properties = { git_commit: git.commit, git_dirty: git.dirty };
  }

  for (const spec of flags.in ?? []) {
    const { local, path, writable } = sourceAndPath('--in', spec);
    if (mounts[path] && mounts[path].kind !== 'tmp') throw invalid(`--in: ${path} is mounted twice`);
    const isLocal = existsSync(local);
    const mount: InputMount = isLocal
      ? { kind: 'collection', portable_data_hash: EMPTY_COLLECTION }
      : await storedMount(client, local);
    // An input mounted at the output path gives the output its initial content.
    if (writable || path === output?.path) mount.writable = true;
    mounts[path] = mount;
    if (isLocal) uploads.push({ listing: listInput(local, selection), mount });
    if (isLocal || (mount.kind === 'collection' && mount.uuid)) await mentionJob(client, spec, local, mount);
  }

  async function upload(): Promise<void> {
    const notice = seldomMeantNotice(uploads.map(({ listing }) => listing));
    if (notice) say(notice);
    for (const { listing, mount } of uploads) Object.assign(mount, await mountListing(client, listing));
  }
  return { ...fields, mounts, upload: uploads.length > 0 ? upload : undefined };
}

/** Stores a local file or folder, and returns its mount. */
export function mountLocal(client: Client, local: string, exclude?: string[]): Promise<InputMount> {
  return mountListing(client, listInput(local, { exclude }));
}

async function mountListing(client: Client, listing: Listing): Promise<InputMount> {
  const local = listing.path;
  const { portable_data_hash, attributes_hash } = await withProgress(local, (options) =>
    client.putInput(listing, { ...options, onNotice: ({ message }) => say(message) }),
  );
  return {
    kind: 'collection',
    portable_data_hash,
    attributes_hash,
    ...(statSync(local).isFile() && { path: `/${basename(local)}` }),
  };
}

function storedMount(client: Client, id: string): Promise<InputMount> {
  if (isSpelledAsPath(id)) throw invalid(`--in: ${id} does not exist`);
  return client.mountOf(id).catch((error) => {
    throw error instanceof NotFoundError
      ? invalid(`--in: ${id} is no local file or folder, and ${error.message}`)
      : error;
  });
}

/** Says so if a local path or a collection was taken over a job of the same name. */
async function mentionJob(client: Client, spec: string, source: string, mount: InputMount): Promise<void> {
  if (isSpelledAsPath(source)) return;
  const [name = ''] = source.split('/');
  const job = await client.show(name).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
  });
  const collection = mount.kind === 'collection' ? mount.uuid : undefined;
  if (job?.name !== name || job.output_uuid === collection) return;
  const local = () => `the local ${statSync(source).isFile() ? 'file' : 'folder'} ./${source}`;
  const taken = collection ? `the collection "${name}" (${collection})` : local();
  say(
    `--in: took ${taken}, not the job "${name}". For the job's output, write --in ${job.uuid}${spec.slice(name.length)}`,
  );
}
