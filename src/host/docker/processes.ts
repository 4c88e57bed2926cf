import { constants } from 'node:fs';
import { open, readFile, readlink, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { hasCode } from '../../model/refusal.js';
import { processesOf } from '../proc.js';

/** A live process of a container, as this machine's /proc shows it. */
export interface ContainerProcess {
  /** In the runner's pid namespace, which need not be Docker's. */
  pid: number;
  /** In the container's pid namespace. */
  innerPid: number;
  /** Tells it from a later process with the same pid. */
  key: string;
  /** The name of its program, such as `bash`. For a script it is the interpreter's. */
  program: string;
  /** Sets of signals, as masks. `awaited` are those that it takes without a handler, as `sigwait` does. */
  caught: bigint;
  ignored: bigint;
  awaited: bigint;
  /** Its stdin, stdout and stderr, such as `pipe:[123]`. Empty where the runner may not look. */
  streams: string[];
  /** For a shell: its arguments, and the start of its script if the runner may read that. */
  script: string;
  /** The oldest first. */
  children: ContainerProcess[];
}

const SHELL = /^(sh|ash|dash|bash|ksh|mksh|zsh)$/;
export const isShell = ({ program }: Pick<ContainerProcess, 'program'>) => SHELL.test(program);

const MAX_SCRIPT_BYTES = 64 * 1024;
const EVERY_SIGNAL = 2n ** 64n - 1n;

/**
 * A container's process 1 with all below it, which leaves out the sessions of `docker exec`. Undefined if the container
 * has ended, or if /proc hides it from the runner.
 */
export async function processTree(containerId: string): Promise<ContainerProcess | undefined> {
  const found: Found[] = [];
  for (const pid of await processesOf(containerId)) {
    const one = await readProcess(pid);
    if (one) found.push(one);
  }
  found.sort((a, b) => a.startTicks - b.startTicks || a.process.innerPid - b.process.innerPid);
  // A job may make pid namespaces of its own, so the container's is the outermost.
  const depth = found.reduce((least, { pids }) => Math.min(least, pids.length), Number.POSITIVE_INFINITY);
  const byPid = new Map(found.map(({ process }) => [process.pid, process]));
  for (const { process, parent, pids } of found) {
    process.innerPid = Number(pids[depth - 1]);
    byPid.get(parent)?.children.push(process);
  }
  return found.find(({ process }) => process.innerPid === 1)?.process;
}

export const withDescendants = (process: ContainerProcess): ContainerProcess[] => [
  process,
  ...process.children.flatMap(withDescendants),
];

interface Found {
  process: ContainerProcess;
  parent: number;
  /** Its pid in each namespace, from the outermost. */
  pids: string[];
  startTicks: number;
}

async function readProcess(pid: string): Promise<Found | undefined> {
  const [status = '', statLine = '', cmdline = '', wchan = ''] = await Promise.all(
    ['status', 'stat', 'cmdline', 'wchan'].map((file) => readProc(pid, file)),
  );
  const field = (name: string) => new RegExp(`^${name}:\\s*(.*)`, 'm').exec(status)?.[1] ?? '';
  // A process whose first thread has exited shows as a zombie while its other threads run.
  if (!status || !statLine || (/^[ZX]/.test(field('State')) && Number(field('Threads')) <= 1)) return undefined;
  const mask = (name: string) => BigInt(`0x${field(name) || 0}`);
  const startTicks = Number(statLine.slice(statLine.lastIndexOf(')') + 2).split(' ')[19]);
  const args = cmdline.split('\0');
  const program = programOf(args);
  const pids = field('NSpid').split(/\s+/);
  const process = {
    pid: Number(pid),
    innerPid: Number(pids.at(-1)),
    key: `${pid}@${startTicks}`,
    program,
    caught: mask('SigCgt'),
    ignored: mask('SigIgn'),
    // During `sigwait` the kernel shows the awaited signals as not blocked.
    awaited: wchan.includes('sigtimedwait') ? EVERY_SIGNAL : mask('SigBlk'),
    streams: await Promise.all([0, 1, 2].map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(unlessHidden))),
    script: isShell({ program }) ? [...args, await readScript(pid, program)].join('\n') : '',
    children: [],
  };
  return { process, parent: Number(field('PPid')), pids, startTicks };
}

function programOf([first = '', second = '']: string[]): string {
  // A login shell's name begins with a dash.
  const name = basename(first).replace(/^-/, '');
  return name === 'busybox' ? second : name;
}

/** A shell keeps its script open: bash as descriptor 255, dash and ash as 10. */
async function readScript(pid: string, shell: string): Promise<string> {
  const path = `/proc/${pid}/fd/${shell === 'bash' ? 255 : 10}`;
  try {
    if (!(await stat(path)).isFile()) return '';
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
    const { buffer, bytesRead } = await file
      .read({ buffer: Buffer.alloc(MAX_SCRIPT_BYTES), position: 0 })
      .finally(() => file.close());
    return buffer.toString('utf8', 0, bytesRead);
  } catch {
    // The job decides what this descriptor is, and no error in reading it may keep a signal from being sent.
    return '';
  }
}

const readProc = (pid: string, file: string) => readFile(`/proc/${pid}/${file}`, 'utf8').catch(unlessHidden);

/** For `.catch`: a process may end at any time, and another user's is partly hidden. */
function unlessHidden(error: unknown): string {
  if (hasCode(error, 'ENOENT', 'ESRCH', 'EACCES', 'EPERM')) return '';
  throw error;
}
