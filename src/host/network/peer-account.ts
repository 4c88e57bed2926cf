import { readFile } from 'node:fs/promises';
import { isIPv4, type Socket } from 'node:net';
import { endianness } from 'node:os';
import { ignoreMissing } from '../../model/refusal.js';

/** An IPv6 socket can connect to an IPv4 address, and is then listed with this in front of both addresses. */
const TABLES = [
  { file: '/proc/net/tcp', prefix: [] },
  { file: '/proc/net/tcp6', prefix: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255] },
];
const SYN_SENT = '02';

/** The kernel lists a table in pieces, and can skip a row while others come and go. */
const READINGS = 3;

/**
 * The uid that owns the other end of an IPv4 connection from this machine. Undefined if that end has been closed.
 * Nothing may have read the socket's `remoteAddress` or `remotePort` before, since Node remembers them.
 */
export async function peerAccount(socket: Socket): Promise<number | undefined> {
  for (let reading = 0; reading < READINGS; reading++) {
    for (const { file, prefix } of TABLES) {
      const table = await freshTable(file);
      // A connection that was reset has no peer. So if it has one now, no other socket had its ports in the table.
      const { remoteAddress = '', remotePort = 0, localAddress = '', localPort = 0 } = socket;
      if (!isIPv4(remoteAddress)) return undefined;
      const ends = ` ${endpoint(prefix, remoteAddress, remotePort)} ${endpoint(prefix, localAddress, localPort)} `;
      const at = table.indexOf(ends);
      if (at < 0) continue;
      const [state, , , , uid, , inode] = table.slice(at + ends.length, table.indexOf('\n', at)).split(/ +/);
      // A socket that its process has closed has no inode, and is listed as root's.
      return inode === '0' || state === SYN_SENT ? undefined : Number(uid);
    }
  }
  return undefined;
}

/** The address as words of 32 bits in the machine's byte order, and the port, in hexadecimal. */
function endpoint(prefix: number[], address: string, port: number): string {
  const bytes = Buffer.from([...prefix, ...address.split('.').map(Number)]);
  if (endianness() === 'LE') bytes.swap32();
  return `${bytes.toString('hex')}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
}

const waiting = new Map<string, Promise<string>>();
let lastReading: Promise<unknown> = Promise.resolve();

/** A reading that begins after this call. Callers share it, so a burst of connections costs only a few. */
function freshTable(file: string): Promise<string> {
  let reading = waiting.get(file);
  if (!reading) {
    reading = lastReading.then(async () => {
      waiting.delete(file);
      return (await readFile(file, 'latin1').catch(ignoreMissing)) ?? '';
    });
    waiting.set(file, reading);
    lastReading = reading.catch(() => {});
  }
  return reading;
}
