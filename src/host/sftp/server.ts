import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { baseName, parentOf } from '../../model/paths.js';
import { hasCode, messageOf } from '../../model/refusal.js';
import {
  type Attributes,
  type Field,
  MAX_DATA,
  MAX_PACKET,
  OPEN,
  PACKET,
  type Packet,
  packet,
  REPLACE_EXTENSION,
  SFTP_VERSION,
  STATUS,
} from '../../streams/sftp.js';
import { longName } from './long-name.js';
import { failure, O_PATH, openEntry, pathOf, type Root } from './root.js';
import type { Users } from './users.js';

const { O_RDONLY, O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_TRUNC, O_EXCL, O_DIRECTORY } = fs.constants;
const MAX_HANDLES = 256;
const NAMES_IN_A_REPLY = 200;
const SYSTEM_ERRORS = getSystemErrorMap();

type Reply = [type: number, ...fields: Field[]];
/** A request that returns nothing has succeeded. */
type Handler = (request: Packet) => Reply | undefined;

interface Handle {
  fd: number;
  /** For a folder: the names that are still to be sent. */
  names?: string[];
  /** For a hidden file that is to replace `name`. */
  replaces?: { folder: number; hidden: string; name: string; attributes: Attributes };
}

const status = (code: number, message = ''): Reply => [PACKET.status, code, message, ''];
const oneName = (name: string): Reply => [PACKET.name, 1, name, name, {}];

/** Answers SFTP requests in order, with the rights of this process. */
export class SftpServer {
  readonly #handles = new Map<string, Handle>();
  #opened = 0;

  constructor(
    private readonly root: Root,
    private readonly users: Users,
  ) {}

  answer(request: Packet): Buffer {
    if (request.type === PACKET.init) {
      const offered = [...this.#extensions.keys()].flatMap((name) => [name, name.startsWith('statvfs') ? '2' : '1']);
      return packet(PACKET.version, SFTP_VERSION, ...offered);
    }
    const id = request.uint32();
    const [type, ...fields] = this.#replyTo(request);
    return packet(type, id, ...fields);
  }

  /** Removes the hidden files of transfers that were cut off. */
  end(): void {
    for (const handle of this.#handles.values()) release(handle);
    this.#handles.clear();
  }

  #replyTo(request: Packet): Reply {
    try {
      const handler =
        request.type === PACKET.extended ? this.#extensions.get(request.string()) : this.#requests[request.type];
      return handler ? (handler(request) ?? status(STATUS.ok)) : status(STATUS.unsupported, 'not supported');
    } catch (error) {
      const message = SYSTEM_ERRORS.get(Number((error as NodeJS.ErrnoException).errno))?.[1] ?? messageOf(error);
      if (hasCode(error, 'ENOENT', 'ENOTDIR')) return status(STATUS.missing, message);
      return status(hasCode(error, 'EACCES', 'EPERM', 'EROFS') ? STATUS.denied : STATUS.failure, message);
    }
  }

  readonly #requests: Record<number, Handler> = {
    [PACKET.open]: (request) => {
      const [path, flags, { mode = 0o666 }] = [request.string(), request.uint32(), request.attributes()];
      return this.#keep({ fd: this.root.open(path, openFlags(flags), mode & 0o7777) });
    },
    [PACKET.close]: (request) => void this.#close(request.string()),
    [PACKET.read]: (request) => {
      const [{ fd }, position] = [this.#handle(request.string()), request.uint64()];
      const buffer = Buffer.allocUnsafe(Math.min(request.uint32(), MAX_DATA));
      const length = fs.readSync(fd, buffer, 0, buffer.length, position);
      return length > 0 ? [PACKET.data, buffer.subarray(0, length)] : status(STATUS.eof);
    },
    [PACKET.write]: (request) => {
      const [{ fd }, position, data] = [this.#handle(request.string()), request.uint64(), request.bytes()];
      for (let done = 0; done < data.length; )
        done += fs.writeSync(fd, data, done, data.length - done, position + done);
      return undefined;
    },
    [PACKET.stat]: (request) => this.#stat(request.string(), true),
    [PACKET.lstat]: (request) => {
      const path = request.string();
      return this.#stat(path, path.endsWith('/'));
    },
    [PACKET.fstat]: (request) => [PACKET.attrs, attributesOf(fs.fstatSync(this.#handle(request.string()).fd))],
    [PACKET.setstat]: (request) =>
      void this.root.pinned(request.string(), (file) => setAttributes(file, request.attributes())),
    [PACKET.fsetstat]: (request) => {
      const [{ fd }, { size, ...rest }] = [this.#handle(request.string()), request.attributes()];
      // By its descriptor, since the file's mode may forbid writing.
      if (size !== undefined) fs.ftruncateSync(fd, size);
      return void setAttributes(pathOf(fd), rest);
    },
    [PACKET.opendir]: (request) => this.#keep({ fd: this.root.open(request.string(), O_RDONLY | O_DIRECTORY) }),
    [PACKET.readdir]: (request) => this.#list(this.#handle(request.string())),
    [PACKET.remove]: (request) => void this.root.at(request.string(), false, (entry) => fs.unlinkSync(entry)),
    [PACKET.rmdir]: (request) => void this.root.at(request.string(), false, (entry) => fs.rmdirSync(entry)),
    [PACKET.mkdir]: (request) => {
      const [path, { mode = 0o777 }] = [request.string(), request.attributes()];
      return void this.root.at(path, false, (entry) => fs.mkdirSync(entry, mode & 0o7777));
    },
    [PACKET.realpath]: (request) =>
      oneName(this.root.at(request.string().replace(/(?<=[^/])\/$/, ''), true, (_, realPath) => realPath)),
    [PACKET.rename]: (request) =>
      this.#withBoth(request, (from, to) => {
        if (fs.lstatSync(to, { throwIfNoEntry: false })) throw failure('EEXIST', 'file already exists');
        fs.renameSync(from, to);
      }),
    [PACKET.readlink]: (request) =>
      oneName(this.root.at(request.string(), false, (entry) => fs.readlinkSync(entry, 'latin1'))),
    // The target comes first, as OpenSSH has it and against the draft.
    [PACKET.symlink]: (request) => {
      const target = request.bytes();
      return void this.root.at(request.string(), false, (entry) => fs.symlinkSync(target, entry));
    },
  };

  readonly #extensions = new Map<string, Handler>([
    ['posix-rename@openssh.com', (request) => this.#withBoth(request, fs.renameSync)],
    ['hardlink@openssh.com', (request) => this.#withBoth(request, fs.linkSync)],
    ['fsync@openssh.com', (request) => void fs.fsyncSync(this.#handle(request.string()).fd)],
    ['limits@openssh.com', () => [PACKET.extendedReply, ...[MAX_PACKET, MAX_DATA, MAX_DATA, MAX_HANDLES].map(BigInt)]],
    [
      'statvfs@openssh.com',
      (request) => {
        const { bsize, blocks, bfree, bavail, files, ffree } = this.root.pinned(request.string(), (file) =>
          fs.statfsSync(file, { bigint: true }),
        );
        return [PACKET.extendedReply, bsize, bsize, blocks, bfree, bavail, files, ffree, ffree, 0n, 0n, 255n];
      },
    ],
    [REPLACE_EXTENSION, (request) => this.#openReplacement(request.string(), request.attributes())],
  ]);

  #stat(path: string, follow: boolean): Reply {
    return [PACKET.attrs, attributesOf(this.root.at(path, follow, (entry) => fs.lstatSync(entry)))];
  }

  #withBoth(request: Packet, use: (from: Buffer, to: Buffer) => void): undefined {
    const [from, to] = [request.string(), request.string()];
    this.root.at(from, false, (source) => this.root.at(to, false, (target) => use(source, target)));
  }

  #list(handle: Handle): Reply {
    handle.names ??= fs.readdirSync(pathOf(handle.fd), 'latin1');
    const entries: Field[][] = [];
    while (entries.length < NAMES_IN_A_REPLY && handle.names.length > 0) {
      const name = String(handle.names.pop());
      const stats = fs.lstatSync(pathOf(handle.fd, name), { throwIfNoEntry: false });
      if (stats) entries.push([name, longName(name, stats, this.users), attributesOf(stats)]);
    }
    return entries.length > 0 ? [PACKET.name, entries.length, ...entries.flat()] : status(STATUS.eof);
  }

  #openReplacement(path: string, attributes: Attributes): Reply {
    const [name, hidden] = [baseName(path), `.berth-${randomUUID()}`];
    const folder = this.root.open(path.includes('/') ? `${parentOf(path)}/` : '.', O_PATH | O_DIRECTORY);
    let fd: number;
    try {
      fd = openEntry(pathOf(folder, hidden), O_WRONLY | O_CREAT | O_EXCL, 0o600);
    } catch (error) {
      fs.closeSync(folder);
      throw error;
    }
    return this.#keep({ fd, replaces: { folder, hidden, name, attributes } });
  }

  #keep(handle: Handle): Reply {
    if (this.#handles.size >= MAX_HANDLES) {
      release(handle);
      throw failure('EMFILE', 'too many open files');
    }
    const name = String(this.#opened++);
    this.#handles.set(name, handle);
    return [PACKET.handle, name];
  }

  #handle(name: string): Handle {
    const handle = this.#handles.get(name);
    if (!handle) throw failure('EBADF', 'no such handle');
    return handle;
  }

  #close(name: string): void {
    const { fd, replaces } = this.#handle(name);
    this.#handles.delete(name);
    try {
      try {
        if (replaces) setAttributes(pathOf(fd), replaces.attributes);
      } finally {
        // NFS reports a failed write here, so this comes before the rename.
        fs.closeSync(fd);
      }
      if (replaces) fs.renameSync(pathOf(replaces.folder, replaces.hidden), pathOf(replaces.folder, replaces.name));
    } finally {
      removeHidden(replaces);
    }
  }
}

function release({ fd, replaces }: Handle): void {
  removeHidden(replaces);
  fs.closeSync(fd);
}

function removeHidden(replaces: Handle['replaces']): void {
  if (!replaces) return;
  try {
    fs.unlinkSync(pathOf(replaces.folder, replaces.hidden));
  } catch {
    // It has been renamed, or the job has removed it.
  }
  fs.closeSync(replaces.folder);
}

function openFlags(flags: number): number {
  const when = (flag: number, value: number) => (flags & flag ? value : 0);
  const access = when(OPEN.write, flags & OPEN.read ? O_RDWR : O_WRONLY);
  const creation = when(OPEN.create, O_CREAT) | when(OPEN.truncate, O_TRUNC) | when(OPEN.exclusive, O_EXCL);
  return access | creation | when(OPEN.append, O_APPEND);
}

function attributesOf({ size, uid, gid, mode, atimeMs, mtimeMs }: fs.Stats): Attributes {
  return { size, mode, owner: { uid, gid }, times: { atime: atimeMs / 1000, mtime: mtimeMs / 1000 } };
}

function setAttributes(file: Buffer, { size, owner, mode, times }: Attributes): void {
  if (size !== undefined) {
    const fd = fs.openSync(file, O_WRONLY | fs.constants.O_NONBLOCK);
    try {
      fs.ftruncateSync(fd, size);
    } finally {
      fs.closeSync(fd);
    }
  }
  if (owner) fs.chownSync(file, owner.uid, owner.gid);
  if (mode !== undefined) fs.chmodSync(file, mode & 0o7777);
  if (times) fs.utimesSync(file, times.atime, times.mtime);
}
