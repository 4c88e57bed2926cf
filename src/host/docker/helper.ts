import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { volumeMount } from './binds.js';
import { type DockerEngine, ignoreNotFound } from './engine.js';

/** An image with no files. The host's own programs are mounted into it, so no registry is needed. */
const EMPTY_IMAGE = 'berth-empty';
const PROGRAM_FOLDERS = ['/bin', '/lib', '/lib64', '/usr', '/nix', '/run/current-system/sw/bin'];
const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));
const EMPTY_TAR = new Uint8Array(1024);

export interface Helper {
  name: string;
  command: string[];
  /** Writable binds, keyed by their path in the container. */
  writable: Record<string, string>;
  readOnly?: Record<string, string>;
  /** Read-only volumes, by their path in the container. A helper that has any stays until it is removed. */
  volumes?: Record<string, string>;
  /** The container whose network the helper shares. By default the helper has no network. */
  beside?: string;
  /** The container whose pid namespace the helper joins. */
  processesOf?: string;
  /** All that it may do to those processes. By default it may signal them. */
  capabilities?: string[];
  /** Whether it sees the host's own uids, where the daemon has `userns-remap`. */
  hostUsers?: boolean;
  /** For a helper that works for a user over its stdin and stdout. It gets one core, and keeps no log. */
  session?: { cgroupParent: string; memory: number };
}

/** Returns the image's name. */
export async function ensureEmptyImage(engine: DockerEngine): Promise<string> {
  if (!(await engine.json('GET', `/images/${EMPTY_IMAGE}/json`).catch(ignoreNotFound))) {
    const imported = await engine.open('POST', '/images/create', {
      query: { fromSrc: '-', repo: EMPTY_IMAGE },
      tar: EMPTY_TAR,
    });
    await imported.toArray();
  }
  return EMPTY_IMAGE;
}

/** Creates a container that runs one of the host's programs, for what a runner that is not root cannot do itself. */
export async function createHelper(engine: DockerEngine, helper: Helper): Promise<string> {
  const { name, command, writable, readOnly, volumes, beside, processesOf, hostUsers, session } = helper;
  const { capabilities = ['KILL', 'SYS_PACCT'] } = helper;
  const programs = Object.fromEntries(PROGRAM_FOLDERS.filter((path) => existsSync(path)).map((path) => [path, path]));
  const binds = (sources: Record<string, string>, ReadOnly: boolean) =>
    Object.entries(sources).map(([Target, Source]) => ({ Type: 'bind', Source, Target, ReadOnly }));
  const { Id } = await engine.json<{ Id: string }>('POST', '/containers/create', {
    query: { name },
    json: {
      Image: await ensureEmptyImage(engine),
      Cmd: command,
      Env: ['PATH=/usr/bin:/bin:/run/current-system/sw/bin'],
      Labels: { 'berth.managed': 'true' },
      NetworkDisabled: !beside,
      ...(session && { OpenStdin: true, StdinOnce: true, AttachStdin: true }),
      HostConfig: {
        AutoRemove: !beside && !volumes,
        NetworkMode: beside ? `container:${beside}` : 'none',
        // A process cannot trace one that has a capability which it lacks, so the job cannot look into the helper.
        ...(processesOf && { PidMode: `container:${processesOf}`, CapDrop: ['ALL'], CapAdd: capabilities }),
        // Under SELinux a confined container could not read the host's programs, or another container's files.
        SecurityOpt: ['label=disable'],
        ...(hostUsers && { UsernsMode: 'host' }),
        ...(session && {
          CgroupParent: session.cgroupParent,
          Memory: session.memory,
          NanoCpus: 1e9,
          LogConfig: { Type: 'none' },
        }),
        Mounts: [
          ...binds(writable, false),
          ...binds({ ...programs, ...readOnly }, true),
          ...Object.entries(volumes ?? {}).map(([Target, volume]) => ({
            ...volumeMount(volume),
            Target,
            ReadOnly: true,
          })),
        ],
      },
    },
  });
  return Id;
}

/** For a helper that runs one of Berth's own files, given by its path in `dist`, on the host's Node. */
export function ownScript(file: string, ...args: string[]): Pick<Helper, 'command' | 'readOnly'> {
  const node = resolve(process.execPath, '../..');
  return {
    command: [process.execPath, `/berth/dist/${file}`, ...args],
    readOnly: {
      '/berth/dist': join(PACKAGE, 'dist'),
      '/berth/package.json': join(PACKAGE, 'package.json'),
      ...(node !== '/' && { [node]: node }),
    },
  };
}
