import { once } from 'node:events';
import { createConnection, type Socket } from 'node:net';

// The little of D-Bus that is needed to hear systemd's signals: calls whose only argument is a string, and messages as
// bytes. The tools that could listen instead, `busctl monitor` and `journalctl`, need root.

const SOCKET = '/run/dbus/system_bus_socket';
const ANSWER_TIMEOUT_MS = 30_000;
const FIXED_HEADER_BYTES = 16;
const MESSAGE_TYPE = { call: 1, signal: 4 };
const FIELD = { path: 1, interface: 2, member: 3, replySerial: 5, destination: 6, signature: 8 };

export interface BusCall {
  destination: string;
  path: string;
  interface: string;
  member: string;
  argument?: string;
}

export const BUS_DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

/** A connection to the system bus. It keeps the process alive only while a call waits for its answer. */
export class SystemBus {
  readonly #waiting = new Map<number, () => void>();
  #serial = 0;
  #unread = Buffer.alloc(0);

  private constructor(
    private readonly socket: Socket,
    private readonly onSignal: (message: Buffer) => void,
  ) {
    socket.on('data', (bytes: Buffer) => this.receive(bytes)).unref();
    socket.on('close', () => {
      for (const settle of this.#waiting.values()) settle();
    });
  }

  static async connect(onSignal: (message: Buffer) => void): Promise<SystemBus> {
    const socket = createConnection(SOCKET).on('error', () => {});
    try {
      socket.write(`\0AUTH EXTERNAL ${Buffer.from(String(process.getuid?.())).toString('hex')}\r\n`);
      const [answer] = await once(socket, 'data', { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
      if (!String(answer).startsWith('OK')) throw new Error(`D-Bus has refused this user: ${answer}`);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    socket.write('BEGIN\r\n');
    const bus = new SystemBus(socket, onSignal);
    await bus.call({ ...BUS_DAEMON, member: 'Hello' });
    return bus;
  }

  get isOpen(): boolean {
    return !this.socket.destroyed;
  }

  /** Resolves at the answer, whatever that says, or when none can be expected any more. */
  call(call: BusCall): Promise<void> {
    if (!this.isOpen) return Promise.resolve();
    const serial = ++this.#serial;
    this.socket.write(encodeCall(call, serial));
    return new Promise((resolve) => {
      const settle = () => {
        clearTimeout(timeout);
        this.#waiting.delete(serial);
        resolve();
      };
      const timeout = setTimeout(settle, ANSWER_TIMEOUT_MS);
      this.#waiting.set(serial, settle);
    });
  }

  private receive(bytes: Buffer): void {
    this.#unread = Buffer.concat([this.#unread, bytes]);
    while (this.#unread.length >= FIXED_HEADER_BYTES) {
      const length = aligned(FIXED_HEADER_BYTES + numberAt(this.#unread, 12)) + numberAt(this.#unread, 4);
      if (this.#unread.length < length) return;
      const message = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      if (message[1] === MESSAGE_TYPE.signal) this.onSignal(message);
      else this.#waiting.get(replySerialOf(message))?.();
    }
  }
}

const aligned = (offset: number) => Math.ceil(offset / 8) * 8;
const padded = (bytes: Buffer) => Buffer.concat([bytes], aligned(bytes.length));

/** A message's first byte gives its byte order. */
const numberAt = (message: Buffer, offset: number) =>
  message.toString('latin1', 0, 1) === 'l' ? message.readUInt32LE(offset) : message.readUInt32BE(offset);

/** Each field of the header is a code, a type in three bytes, and a number, a string or a signature. */
function replySerialOf(message: Buffer): number {
  for (let at = FIXED_HEADER_BYTES; at < FIXED_HEADER_BYTES + numberAt(message, 12); ) {
    if (message[at] === FIELD.replySerial) return numberAt(message, at + 4);
    const type = message.toString('latin1', at + 2, at + 3);
    const size = type === 'u' ? 4 : type === 'g' ? 2 + message.readUInt8(at + 4) : 5 + numberAt(message, at + 4);
    at = aligned(at + 4 + size);
  }
  return 0;
}

function encodeCall({ argument, ...target }: BusCall, serial: number): Buffer {
  const field = (code: number, type: string, value: Buffer) =>
    Buffer.concat([Buffer.from([code, 1, type.charCodeAt(0), 0]), value]);
  const fields = (['path', 'interface', 'member', 'destination'] as const).map((name) =>
    field(FIELD[name], name === 'path' ? 'o' : 's', encodeString(target[name])),
  );
  if (argument !== undefined) fields.push(field(FIELD.signature, 'g', Buffer.from('\x01s\0')));
  const header = fields.reduce((before, next) => Buffer.concat([padded(before), next]));
  const body = argument === undefined ? Buffer.alloc(0) : encodeString(argument);
  const start = Buffer.from(['l'.charCodeAt(0), MESSAGE_TYPE.call, 0, 1]);
  return Buffer.concat([start, ...[body.length, serial, header.length].map(encodeNumber), padded(header), body]);
}

const encodeString = (text: string) => Buffer.concat([encodeNumber(Buffer.byteLength(text)), Buffer.from(`${text}\0`)]);

function encodeNumber(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}
