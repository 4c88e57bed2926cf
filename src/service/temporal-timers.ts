import { existsSync } from 'node:fs';
import Database from 'libsql';
import type { Home } from '../client/local/home.js';
import { stopProcess } from '../host/process.js';
import { messageOf } from '../model/refusal.js';
import { MIN_STEP_MS, SteadyClock } from '../model/time.js';
import { CHILD_GRACE_MS, liveProcesses } from './instance.js';

// Temporal records how far it has read its timers, and sets no new timer before that point. So once the clock has been
// ahead, no timer fires until that time comes round again. The point is stored, and no call of Temporal's lowers it.

/** Field numbers in Temporal's `ShardInfo` message, from its map of queues down to the seconds of a read point. */
const QUEUE_STATES = 17;
const READ_POINT = [2, 2, 1, 1];

const CLOCK_CHECK_MS = 1000;
/** A shorter step is over before a restart would have helped. */
const WORTH_A_RESTART_MS = 30_000;

/** Call this before each start of the embedded server. */
export function rewindTimers(home: Home, say: (line: string) => void): void {
  try {
    if (dropReadPointsAhead(home.path('temporal.db')))
      say("Temporal's timers were ahead of the clock, and are rewound.");
  } catch (error) {
    say(`Cannot check whether Temporal's timers are ahead of the clock: ${messageOf(error)}`);
  }
}

/** Stops the embedded server each time that the system's clock has stepped well back. Its supervisor starts it again. */
export function restartAfterStepsBack(home: Home, say: (line: string) => void): void {
  const clock = new SteadyClock();
  setInterval(() => {
    const step = clock.pendingStep();
    if (step !== 0) clock.follow(step);
    const server = step < -WORTH_A_RESTART_MS && liveProcesses(home).temporal;
    if (!server) return;
    say(`The clock has gone back by ${Math.round(-step / 1000)} s, so Temporal is restarted.`);
    void stopProcess(server, CHILD_GRACE_MS);
  }, CLOCK_CHECK_MS).unref();
}

/** Returns whether there was any. Temporal reads a queue that has no read point from its start, and so loses nothing. */
function dropReadPointsAhead(file: string): boolean {
  if (!existsSync(file)) return false;
  const database = new Database(file);
  try {
    const shards = database
      .prepare("select shard_id, hex(data) as hex from shards where data_encoding = 'Proto3'")
      .all();
    let wasAhead = false;
    for (const { shard_id, hex } of shards as { shard_id: number; hex: string }[]) {
      const fields = fieldsOf(Buffer.from(hex, 'hex'));
      const kept = fields.filter((field) => field.number !== QUEUE_STATES || !isAhead(field));
      if (kept.length === fields.length) continue;
      wasAhead = true;
      const data = Buffer.concat(kept.map(({ whole }) => whole));
      database.prepare('update shards set data = ? where shard_id = ?').run([data, shard_id]);
    }
    return wasAhead;
  } finally {
    database.close();
  }
}

interface Field {
  number: number;
  value: number | Buffer;
  whole: Buffer;
}

function isAhead(queue: Field): boolean {
  const seconds = READ_POINT.reduce<Field['value'] | undefined>(
    (value, wanted) =>
      Buffer.isBuffer(value) ? fieldsOf(value).find(({ number }) => number === wanted)?.value : value,
    queue.value,
  );
  return typeof seconds === 'number' && seconds * 1000 > Date.now() + MIN_STEP_MS;
}

/** Splits a protocol buffer into its fields. These messages have only varints and nested values. */
function fieldsOf(message: Buffer): Field[] {
  let at = 0;
  function varint(): number {
    for (let [value, shift] = [0n, 0n]; ; shift += 7n) {
      const byte = message.readUInt8(at++);
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return Number(BigInt.asIntN(64, value));
    }
  }
  const fields: Field[] = [];
  while (at < message.length) {
    const [start, tag] = [at, varint()];
    if (tag % 8 !== 0 && tag % 8 !== 2) throw new Error('its record of the shard has a form that Berth does not know');
    let value: Field['value'] = varint();
    if (tag % 8 === 2) {
      value = message.subarray(at, at + value);
      at += value.length;
    }
    fields.push({ number: tag >> 3, value, whole: message.subarray(start, at) });
  }
  return fields;
}
