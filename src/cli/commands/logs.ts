import { once } from 'node:events';
import { Client } from '../../client/sdk/client.js';
import type { LogChunk } from '../../client/sdk/logs.js';
import { say } from '../output.js';

const NEWLINE = 0x0a;

interface Options {
  follow?: boolean;
  tail?: number | 'all';
  timestamps?: boolean;
  attempt?: number;
}

export async function logs(id: string, { tail, ...options }: Options): Promise<void> {
  const stamp = lineStamper();
  const chunks = new Client().logs(id, {
    ...options,
    tail: tail === 'all' ? undefined : tail,
    onNotice: ({ message }) => say(message),
  });
  for await (const chunk of chunks) {
    const target = process[chunk.stream];
    if (!target.write(chunk.time ? stamp(chunk) : chunk.data)) await once(target, 'drain');
  }
}

/** Puts a chunk's time before each line that begins in it. */
function lineStamper(): (chunk: LogChunk) => Buffer {
  const midLine = new Set<string>();
  return ({ container_uuid, stream, time, data }) => {
    const source = `${container_uuid}/${stream}`;
    const stamp = Buffer.from(`${time} `);
    const parts: Uint8Array[] = [];
    for (let at = 0; at < data.length; ) {
      const end = data.indexOf(NEWLINE, at) + 1 || data.length;
      if (at > 0 || !midLine.has(source)) parts.push(stamp);
      parts.push(data.subarray(at, end));
      at = end;
    }
    if (data.at(-1) === NEWLINE) midLine.delete(source);
    else midLine.add(source);
    return Buffer.concat(parts);
  };
}
