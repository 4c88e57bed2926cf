// This also runs in a helper container, where no package can be imported.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir, readFile, readlink, stat } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { processesOf } from '../proc.js';

export interface Amount {
  bytes: number;
  files: number;
}

/** A place that a job can write to. */
export interface Area {
  /** Its folder on the runner, if all that changes in there is the job's doing. */
  folder?: string | undefined;
  /** Where the container has it. */
  mountPoint?: string | undefined;
  /** Others write there too, so only the new files that the job has open count. */
  isShared?: boolean;
}

export interface Question {
  dockerId: string;
  /** When the container was created, in milliseconds. Files that have not changed since are not the job's doing. */
  since: number;
  areas: Area[];
}

export interface Written {
  /** For each area. */
  amounts: Amount[];
  /** The kernel's count of the bytes that the job's processes have written to any disk. */
  flushed: number;
}

const BLOCK = 512;

/** What a job has added to each area, with the deleted files that its processes still have open. */
export async function measureWritten({ dockerId, since, areas }: Question): Promise<Written> {
  const amounts: Amount[] = [];
  for (const { folder } of areas) amounts.push(folder ? await changedUnder(folder, since) : { bytes: 0, files: 0 });
  let flushed = 0;
  let passedToWrite = 0;
  const seen = new Set<string>();
  for (const pid of await processesOf(dockerId)) {
    const io = await read(`/proc/${pid}/io`);
    flushed += field(io, 'write_bytes') - field(io, 'cancelled_write_bytes');
    passedToWrite += field(io, 'wchar');
    for await (const { index, info } of uncountedFiles(pid, areas, since)) {
      const amount = amounts[index];
      const key = `${index}:${info.ino}`;
      if (!amount || seen.has(key)) continue;
      seen.add(key);
      amount.bytes += info.blocks * BLOCK;
      amount.files += 1;
    }
  }
  // Another job may be the one that writes to a shared file.
  const capped = amounts.map((amount, index) =>
    areas[index]?.isShared ? { ...amount, bytes: Math.min(amount.bytes, passedToWrite) } : amount,
  );
  return { amounts: capped, flushed: Math.max(flushed, 0) };
}

/** A process's mounts, from its `mountinfo`, which every user may read. */
export async function mountsOf(pid: string): Promise<{ id: number; mountPoint: string; options: string[] }[]> {
  const plain = (text = '') =>
    text.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
  return (await read(`/proc/${pid}/mountinfo`)).split('\n').map((line) => {
    const words = line.split(' ');
    return { id: Number(words[0]), mountPoint: plain(words[4]), options: String(words.at(-1)).split(',').map(plain) };
  });
}

/** `find` walks by file descriptor, so no depth of folders hides a file from it. */
async function changedUnder(folder: string, since: number): Promise<Amount> {
  const find = spawn('find', [folder, '-xdev', '-printf', '%C@ %b %n %i %y\\n'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const amount = { bytes: 0, files: 0 };
  const linked = new Set<string>();
  createInterface({ input: find.stdout }).on('line', (line) => {
    const [changed, blocks, links, inode = '', type] = line.split(' ');
    if (Number(changed) * 1000 < since || linked.has(inode)) return;
    if (type !== 'd' && Number(links) > 1) linked.add(inode);
    amount.bytes += Number(blocks) * BLOCK;
    amount.files += 1;
  });
  // The exit code is ignored: a running job removes files during the walk.
  await once(find, 'close');
  return amount;
}

/** The open files that no walk counts: deleted ones, and new ones that are being written in a shared area. */
async function* uncountedFiles(pid: string, areas: Area[], since: number) {
  const hasShared = areas.some(({ isShared }) => isShared);
  let mounts: Awaited<ReturnType<typeof mountsOf>> | undefined;
  for (const fd of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
    // A path that is too long to read may be that of a deleted file.
    const path = await readlink(`/proc/${pid}/fd/${fd}`).catch(() => '/ (deleted)');
    if (!path.startsWith('/') || !(hasShared || path.endsWith(' (deleted)'))) continue;
    const details = await read(`/proc/${pid}/fdinfo/${fd}`);
    mounts ??= await mountsOf(pid);
    const mount = mounts.find(({ id }) => id === field(details, 'mnt_id'));
    const index = areas.findIndex(({ mountPoint }) => mountPoint && mountPoint === mount?.mountPoint);
    const info = index < 0 ? undefined : await stat(`/proc/${pid}/fd/${fd}`).catch(() => undefined);
    if (!info?.isFile()) continue;
    const isWritable = /^flags:\s+\d*[12]$/m.test(details);
    const counts = areas[index]?.isShared
      ? isWritable && info.birthtimeMs >= since
      : info.nlink === 0 && info.ctimeMs >= since;
    if (counts) yield { index, info };
  }
}

/** A process may exit, or close a file, at any time. */
const read = (path: string) => readFile(path, 'utf8').catch(() => '');
const field = (text: string, name: string) => Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);
