import { readFile, writeFile } from 'node:fs/promises';
import { ignoreMissing } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { FRAME, framesOf } from '../../streams/frames.js';
import type { Account } from '../account.js';
import type { LoosePath } from '../files/host-paths.js';
import type { Bind } from '../files/layout.js';
import type { Scratch } from '../files/scratch.js';
import { Containers } from './containers.js';
import { type DockerEngine, DockerError, ignoreNotFound } from './engine.js';
import { createHelper, ownScript } from './helper.js';
import type { PinOrders } from './pin-main.js';
import { securityOptionsOf } from './security.js';

// Docker looks a bind's path up when the container starts, and by then a user may have swapped it for a link. A volume
// is mounted only once, for as long as any container uses it. So a helper starts first, checks what was mounted, and
// stays until the job has started with the same volumes.

const VOLUME_PREFIX = 'berth-path-';
/** The first version of the Engine API, that of Docker 26, that mounts a part of a volume. */
const SUBPATH_API = 1.45;

export const isPinnedFolder = (volume: string | undefined) => Boolean(volume?.startsWith(VOLUME_PREFIX));
const helperOf = (uuid: string) => `berth-pin-${uuid}`;
const volumeOf = (uuid: string, index: number) => `${VOLUME_PREFIX}${uuid}-${index}`;

/** Returns the binds with a volume each. Call `releaseHelper` once the job has started. */
export async function pinFolders(
  engine: DockerEngine,
  { uuid, scratch, account }: { uuid: string; scratch: Scratch; account: Account | undefined },
  loose: readonly (Bind & LoosePath)[],
): Promise<Bind[]> {
  await checkDaemon(engine, loose);
  await writeFile(scratch.pinsRecord, String(loose.length));
  for (const [index, { folder, readOnly }] of loose.entries()) {
    // Private, so that the unmount at the end does not reach the mounts under the host's own folder.
    const DriverOpts = { type: 'none', device: folder, o: `rbind,rprivate${readOnly ? ',ro' : ''}` };
    await engine.json('POST', '/volumes/create', {
      json: { Name: volumeOf(uuid, index), DriverOpts, Labels: { 'berth.managed': 'true' } },
    });
  }
  const orders: PinOrders = {
    folders: loose.map(({ folder, root, file }, index) => ({ folder, root, file, mounted: `/pinned/${index}` })),
    account: account && { uid: account.uid, gid: account.gid, groups: account.groups.map(({ id }) => id) },
  };
  const { command, readOnly } = ownScript('host/docker/pin-main.js', JSON.stringify(orders));
  const id = await createHelper(engine, {
    name: helperOf(uuid),
    command,
    writable: {},
    readOnly: { ...Object.fromEntries(loose.map(({ anchor }) => [anchor, anchor])), ...readOnly },
    volumes: Object.fromEntries(orders.folders.map(({ mounted }, index) => [mounted, volumeOf(uuid, index)])),
    hostUsers: true,
  });
  const faults = await startAndRead(engine, id).catch((error) => {
    if (!(error instanceof DockerError && /mount (local )?volume/.test(error.message))) throw error;
    const missing = /no such file|not a directory/i.test(error.message);
    const cause = `cannot mount ${loose.map(({ source }) => source).join(' or ')}: ${error.message.split(': ').at(-1)}`;
    throw new JobFailure(missing ? 'not_on_runner' : 'mount', cause);
  });
  return loose.map(({ source, target, readOnly, file }, index) => {
    if (faults[index] !== null) throw new JobFailure('mount', `cannot mount ${source}: ${faults[index]}`);
    return { source, target, readOnly, volume: { name: volumeOf(uuid, index), file } };
  });
}

async function checkDaemon(engine: DockerEngine, loose: readonly (Bind & LoosePath)[]): Promise<void> {
  const file = loose.find((one) => one.file);
  if (file && Number((await engine.apiPrefix()).slice(2)) < SUBPATH_API)
    throw new JobFailure('mount', `cannot mount the file ${file.source} before Docker 26; mount its folder`);
  // Docker would give every file in a volume a new label.
  if ((await securityOptionsOf(engine)).includes('name=selinux'))
    throw new JobFailure('mount', `cannot mount ${loose[0]?.source} under SELinux; mount the whole of its host root`);
}

async function startAndRead(engine: DockerEngine, id: string): Promise<(string | null)[]> {
  const output = await engine.hijack(`/containers/${id}/attach?stream=1&stdout=1&stderr=1`);
  try {
    await engine.json('POST', `/containers/${id}/start`);
    let [answer, errors] = ['', ''];
    for await (const { type, data } of framesOf(output)) {
      if (type === FRAME.stdout) answer += data;
      else errors += data;
      if (answer.endsWith('\n')) return JSON.parse(answer);
    }
    throw new Error(`the check of its host folders failed: ${errors}`);
  } finally {
    output.destroy();
  }
}

export function releaseHelper(engine: DockerEngine, uuid: string): Promise<void> {
  return new Containers(engine).remove(helperOf(uuid), true);
}

/** Call this once the job's container is gone. Docker unmounts a volume before it removes it, so no file is touched. */
export async function unpinFolders(engine: DockerEngine, uuid: string, scratch: Scratch): Promise<void> {
  const count = await readFile(scratch.pinsRecord, 'utf8').catch(ignoreMissing);
  if (count === undefined) return;
  await releaseHelper(engine, uuid);
  for (let index = 0; index < Number(count); index += 1)
    await engine.json('DELETE', `/volumes/${volumeOf(uuid, index)}`).catch(ignoreNotFound);
}
