// The server's side of scp's own protocol, which `scp -O` and OpenSSH before 9.0 speak. An image would otherwise need
// an scp of its own. Paths are byte strings, as in SFTP.
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { Exec } from '../../client/sdk/sessions.js';
import { Sftp, SftpError } from '../../client/sftp/sftp.js';
import { baseName } from '../../model/paths.js';
import { messageOf } from '../../model/refusal.js';
import { type Attributes, fileType, fromByteString, STATUS, toByteString } from '../../streams/sftp.js';
import type { Streams } from './channel.js';
import { loginCommand } from './login.js';
import { ScpPeer } from './scp-peer.js';

const SERVER_LINE = /^scp((?: -[vrpd]+)*) -([tf]) (?:-- )?(.+)$/s;

export const isScpServer = (line: string) => SERVER_LINE.test(line);

interface Transfer {
  sftp: Sftp;
  peer: ScpPeer;
  recursive: boolean;
  preserve: boolean;
}

/** Returns scp's exit code. */
export async function serveScp(exec: Exec, line: string, streams: Streams, signal: AbortSignal): Promise<number> {
  const [, flags = '', direction, words = ''] = SERVER_LINE.exec(line) ?? [];
  const peer = new ScpPeer(streams.stdin, streams.stdout);
  const paths = await expand(exec, words, signal);
  await Sftp.with(exec, { signal }, async (sftp) => {
    const transfer = { sftp, peer, recursive: flags.includes('r'), preserve: flags.includes('p') };
    if (direction === 'f') {
      if (await peer.isAccepted()) for (const path of paths) await sendPath(transfer, path);
      return;
    }
    const [target, other] = paths;
    if (target === undefined || other !== undefined) return peer.complain('ambiguous target');
    const isFolder = fileType((await sftp.find(target, true)) ?? {}) === 'directory';
    if (flags.includes('d') && !isFolder) return peer.complain(`${fromByteString(target)}: not a directory`);
    await receive(transfer, (name) => (isFolder ? `${target}/${name}` : target));
  }).catch((error) => peer.complain(messageOf(error)));
  return peer.hasComplained ? 1 : 0;
}

/** The protocol leaves quotes, `~` and patterns to the container's shell. With no shell, the words are one path. */
async function expand(exec: Exec, words: string, signal: AbortSignal): Promise<string[]> {
  const stdout = new PassThrough();
  const printed = buffer(stdout);
  const exitCode = await exec(loginCommand(`printf '\\0%s' ${words}`), { stdout, signal }).finally(() => stdout.end());
  // What comes before the first zero is from the shell's start-up files.
  return exitCode === 0 ? (await printed).toString('latin1').split('\0').slice(1) : [toByteString(words)];
}

/** An error about one file is reported, and the transfer goes on. */
function reportTo(peer: ScpPeer) {
  return async (error: unknown) => {
    if (!(error instanceof SftpError)) throw error;
    await peer.complain(error.message);
  };
}

function sendPath(transfer: Transfer, path: string): Promise<void> {
  return sendEntry(transfer, path).catch(reportTo(transfer.peer));
}

async function sendEntry(transfer: Transfer, path: string): Promise<void> {
  const { sftp, peer, recursive, preserve } = transfer;
  const attributes = await sftp.stat(path, true);
  const { size = 0, mode = 0, times } = attributes;
  async function offer(kind: string, length: number): Promise<boolean> {
    if (preserve && times && !(await peer.offer(`T${times.mtime} 0 ${times.atime} 0`))) return false;
    const name = baseName(path.replace(/\/+$/, '')).replaceAll('\n', '\\^J');
    return peer.offer(`${kind}${(mode & 0o7777).toString(8).padStart(4, '0')} ${length} ${name}`);
  }

  if (recursive && fileType(attributes) === 'directory') {
    const entries = await sftp.list(path);
    if (!(await offer('D', 0))) return;
    for (const name of entries.keys()) await sendPath(transfer, `${path}/${name}`);
    await peer.offer('E');
    return;
  }
  if (fileType(attributes) !== 'file') return peer.complain(`${fromByteString(path)}: not a regular file`);
  await sftp.read(path, size, async (chunks) => {
    if (await offer('C', size)) await peer.sendContent(chunks, size, fromByteString(path));
  });
}

/** Takes the entries of one folder, or those of the top. */
async function receive(transfer: Transfer, pathFor: (name: string) => string): Promise<void> {
  const { sftp, peer, preserve } = transfer;
  let times: Attributes['times'];
  await peer.accept();
  for (let line = await peer.line(); line !== undefined && line !== 'E'; line = await peer.line()) {
    // The client has shown its own error already.
    if (line.charCodeAt(0) <= 2) continue;
    const [, mtime, atime] = /^T(\d+) \d+ (\d+) \d+$/.exec(line) ?? [];
    if (mtime) {
      times = { mtime: Number(mtime), atime: Number(atime) };
      await peer.accept();
      continue;
    }
    const [, kind, octal = '', size, name] = /^([CD])([0-7]{4}) (\d+) ([^/]+)$/s.exec(line) ?? [];
    if (!name || name === '..') throw new Error(`unexpected message: ${fromByteString(line)}`);
    const [path, mode] = [pathFor(name), Number.parseInt(octal, 8)];
    try {
      await (kind === 'D' ? receiveFolder(transfer, path, mode) : sftp.write(path, mode, peer.content(Number(size))));
      if (preserve) await sftp.setAttributes(path, { mode, times });
      await peer.accept();
    } catch (error) {
      await reportTo(peer)(error);
    }
    times = undefined;
  }
}

async function receiveFolder(transfer: Transfer, path: string, mode: number): Promise<void> {
  const existing = await transfer.sftp.find(path, true);
  if (!existing) await transfer.sftp.makeFolder(path, mode | 0o700);
  else if (fileType(existing) !== 'directory')
    throw new SftpError(STATUS.failure, `${fromByteString(path)}: not a directory`);
  await receive(transfer, (name) => `${path}/${name}`);
}
