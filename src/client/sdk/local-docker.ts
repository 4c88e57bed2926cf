import { execFile, spawn } from 'node:child_process';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { type Inspection, isImageId, isOnContainerdStore, storeKeyOf } from '../../model/images/inspection.js';
import { BerthError } from '../errors.js';
import { Home } from '../local/home.js';
import type { CallOptions } from './options.js';

const docker = (args: string[], { signal }: CallOptions) => promisify(execFile)('docker', args, { signal });

/** Undefined if this machine has no such image, or no Docker. */
export async function inspectImage(name: string, options: CallOptions): Promise<Inspection | undefined> {
  const found = await docker(['image', 'inspect', '--', name], options).catch(() => options.signal?.throwIfAborted());
  return found ? JSON.parse(found.stdout)[0] : undefined;
}

/** Saves the image by id, since a name with no tag would save every tag of its repository. */
export async function saveImage(name: string, folder: string, options: CallOptions): Promise<string> {
  const local = await inspectImage(name, options);
  if (!local) throw new BerthError(`Docker on this machine has no image ${name}`);
  // Windows allows no colon in a file's name.
  const file = join(folder, `${process.platform === 'win32' ? local.Id.replace('sha256:', '') : local.Id}.tar`);
  await docker(['save', '--output', file, local.Id], options).catch((error) => {
    options.signal?.throwIfAborted();
    throw new BerthError(`docker save failed: ${String(error.stderr).trim()}`);
  });
  return file;
}

/** Berth's id for a local image. On the containerd store that means reading the image, so the answer is kept. */
export async function imageIdOf(image: Inspection, { signal }: CallOptions): Promise<string> {
  if (!isOnContainerdStore(image)) return image.Id;
  const path = new Home().path('image-ids', storeKeyOf(image));
  const known = await readFile(path, 'utf8').catch(() => '');
  if (known.startsWith('sha256:') && isImageId(known)) return known;

  const { findConfigDigest } = await import('../../model/images/config-digest.js');
  const saving = spawn('docker', ['save', image.Id], { stdio: ['ignore', 'pipe', 'ignore'], signal });
  // A save that fails gives no config, and the image then keeps Docker's id.
  saving.on('error', () => {});
  const id = await findConfigDigest(saving.stdout, image).finally(() => saving.kill());
  signal?.throwIfAborted();
  if (!id) return image.Id;
  // With a read-only home the image is read again next time.
  await mkdir(dirname(path), { recursive: true, mode: 0o700 })
    .then(() => writeFile(path, id))
    .catch(() => {});
  return id;
}
