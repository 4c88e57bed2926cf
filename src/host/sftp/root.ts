import { closeSync, constants, lstatSync, openSync, readlinkSync, statfsSync } from 'node:fs';

/** Linux's flag for a descriptor that only names a file. It needs no permission on that file. */
export const O_PATH = 0o10000000;
const PROC_FILE_SYSTEM = 0x9fa0;
const MAX_LINKS = 40;
const MAX_PATH = 4096;

export const failure = (code: string, message: string) => Object.assign(new Error(message), { code });

/** A path for the file that a descriptor names, or for an entry of that folder. */
export const pathOf = (fd: number, name?: string) =>
  Buffer.from(`/proc/self/fd/${fd}${name === undefined ? '' : `/${name}`}`, 'latin1');

/** Opens an entry without following a link. The container's /proc shows this very process, and so is refused. */
export function openEntry(entry: Buffer, flags: number, mode?: number): number {
  const fd = openSync(entry, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY, mode);
  try {
    if (statfsSync(pathOf(fd)).type === PROC_FILE_SYSTEM) throw failure('EACCES', '/proc cannot be copied');
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/**
 * Another container's file system. The kernel would resolve an absolute link in this process's own root, so a path is
 * walked here, a descriptor for each folder. A job that swaps a folder for a link meanwhile cannot lead the walk out.
 */
export class Root {
  /** Where relative paths begin. */
  home = '/';

  constructor(private readonly fd: number) {}

  /** Calls `use` with the path's last entry, which it must not follow, and with the path once its links are resolved. */
  at<T>(path: string, follow: boolean, use: (entry: Buffer, realPath: string) => T): T {
    if (path.length > MAX_PATH) throw failure('ENAMETOOLONG', 'name too long');
    const rest = namesIn(path.startsWith('/') ? path : `${this.home}/${path}`);
    if (follow && path.endsWith('/')) rest.push('.');
    const folders: { name: string; fd: number }[] = [];
    const leave = (from: number) => {
      for (const { fd } of folders.splice(from)) closeSync(fd);
    };
    try {
      for (let links = 0; ; ) {
        const name = rest.shift() ?? '.';
        if (name === '..') leave(-1);
        if (name === '..' || (name === '.' && rest.length > 0)) continue;
        const entry = pathOf(folders.at(-1)?.fd ?? this.fd, name);
        const isLast = rest.length === 0;
        if ((follow || !isLast) && lstatSync(entry, { throwIfNoEntry: false })?.isSymbolicLink()) {
          if (++links > MAX_LINKS) throw failure('ELOOP', 'its links lead in a circle');
          const target = readlinkSync(entry, 'latin1');
          if (target.startsWith('/')) leave(0);
          rest.unshift(...namesIn(target));
        } else if (isLast) {
          const names = [...folders.map((folder) => folder.name), ...(name === '.' ? [] : [name])];
          return use(entry, `/${names.join('/')}`);
        } else folders.push({ name, fd: openEntry(entry, O_PATH | constants.O_DIRECTORY) });
      }
    } finally {
      leave(0);
    }
  }

  open(path: string, flags: number, mode?: number): number {
    return this.at(path, !(flags & constants.O_EXCL), (entry) => openEntry(entry, flags, mode));
  }

  /** For calls such as `chmod`, which always follow a link. `use` gets a path that can lead only to this one file. */
  pinned<T>(path: string, use: (file: Buffer) => T): T {
    const fd = this.open(path, O_PATH);
    try {
      return use(pathOf(fd));
    } finally {
      closeSync(fd);
    }
  }
}

const namesIn = (path: string) => path.split('/').filter((name) => name !== '');
