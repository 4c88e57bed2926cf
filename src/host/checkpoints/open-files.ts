import { constants } from 'node:fs';
import { readdir, readFile, readlink, stat } from 'node:fs/promises';
import { hasCode } from '../../model/refusal.js';
import { processesOf } from '../proc.js';

/** A file that a process of the job can write to. */
export interface OpenFile {
  /** Relative to the checkpoint folder. */
  path: string;
  /** The process and its descriptor. */
  holder: string;
  /** `stream` is opened for appending, or is a process's stderr. `mapped` is a shared, writable memory mapping. */
  how: 'stream' | 'mapped' | 'written';
  inode: string;
  size: number;
  mtime: string;
}

/**
 * Lists the files under `folder`, a path in the container, that its processes have open for writing. Undefined if
 * no process is visible.
 */
export async function readOpenFiles(dockerId: string, folder: string): Promise<OpenFile[] | undefined> {
  const pids = await processesOf(dockerId);
  if (pids.length === 0) return undefined;

  const files: OpenFile[] = [];
  for (const pid of pids) {
    for (const { path, through, ...use } of (
      await Promise.all([descriptors(pid, folder), mappings(pid, folder)])
    ).flat()) {
      const info = await stat(through, { bigint: true }).catch(ignoreGone);
      if (!info?.isFile() || info.nlink === 0n) continue;
      const state = { inode: String(info.ino), size: Number(info.size), mtime: String(info.mtimeNs) };
      files.push({ path: path.slice(folder.length + 1), ...use, ...state });
    }
  }
  return files;
}

/** `through` is a path by which this process reaches the file. */
type Use = Pick<OpenFile, 'path' | 'holder' | 'how'> & { through: string };

async function descriptors(pid: string, folder: string): Promise<Use[]> {
  const uses: Use[] = [];
  const fds = (await readdir(`/proc/${pid}/fd`).catch(ignoreGone)) ?? [];
  // All at once, since the job may be frozen meanwhile.
  const paths = await Promise.all(fds.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(ignoreGone)));
  for (const [index, fd] of fds.entries()) {
    const [through, path] = [`/proc/${pid}/fd/${fd}`, paths[index]];
    if (!path?.startsWith(`${folder}/`)) continue;
    const details = (await readFile(`/proc/${pid}/fdinfo/${fd}`, 'utf8').catch(ignoreGone)) ?? '';
    const flags = Number.parseInt(/^flags:\s+(\d+)/m.exec(details)?.[1] ?? '0', 8);
    if (!(flags & (constants.O_WRONLY | constants.O_RDWR))) continue;
    const how = flags & constants.O_APPEND || fd === '2' ? 'stream' : 'written';
    uses.push({ path, through, holder: `${pid}/${fd}`, how });
  }
  return uses;
}

async function mappings(pid: string, folder: string): Promise<Use[]> {
  const maps = (await readFile(`/proc/${pid}/maps`, 'utf8').catch(ignoreGone)) ?? '';
  const paths = new Set([...maps.matchAll(/^\S+ .w.s \S+ \S+ \d+ +(.+)$/gm)].map(([, path]) => String(path)));
  return [...paths]
    .filter((path) => path.startsWith(`${folder}/`))
    .map((path) => ({ path, through: `/proc/${pid}/root${path}`, holder: `${pid}/map`, how: 'mapped' }));
}

/** A process may exit, or close a file, at any time. */
function ignoreGone(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'ESRCH', 'ENOTDIR', 'ENAMETOOLONG')) return undefined;
  throw error;
}
