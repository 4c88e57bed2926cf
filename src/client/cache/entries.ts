import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { MIB } from '../../model/units.js';

export const MAX_ENTRIES = 2000;
const MAX_BYTES = 64 * MIB;
/** Raise it when an entry's shape, or the collection that a folder gives, changes. */
const FORMAT = 1;
const ENTRY_NAME = /^[0-9a-f]{64}(\.[\w-]+)?$/;

/** A sweep may write thousands of entries, so a process prunes at its first write and then only now and then. */
const PRUNE_EVERY = 100;
const writes = new Map<string, number>();

export const digestOf = (text: string) => createHash('sha256').update(text).digest('hex');

export function cacheFolder(): string {
  const { BERTH_CACHE, XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  return join(BERTH_CACHE || join(XDG_CACHE_HOME || LOCALAPPDATA || join(homedir(), '.cache'), 'berth'), 'hashes');
}

/** A value that `writeEntry` stored. An entry that is missing, unreadable or damaged gives undefined. */
export function readEntry<Value>(key: unknown[]): Value | undefined {
  return unlessFailing(() => {
    const name = nameOf(key);
    const file = join(cacheFolder(), name);
    const [checksum, json = ''] = readFileSync(file, 'utf8').split('\n');
    if (checksum !== digestOf(name + json)) return undefined;
    unlessFailing(() => utimesSync(file, new Date(), new Date()));
    return JSON.parse(json) as Value;
  });
}

/** Replaces an entry in one step, so that a concurrent run reads the old one or the new one. */
export function writeEntry(key: unknown[], value: unknown): void {
  unlessFailing(() => {
    const [folder, name, json] = [cacheFolder(), nameOf(key), JSON.stringify(value)];
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const temporary = join(folder, `${name}.${randomUUID()}`);
    try {
      writeFileSync(temporary, `${digestOf(name + json)}\n${json}`, { mode: 0o600 });
      renameSync(temporary, join(folder, name));
    } finally {
      rmSync(temporary, { force: true });
    }
    const count = writes.get(folder) ?? 0;
    writes.set(folder, count + 1);
    if (count % PRUNE_EVERY === 0) prune(folder);
  });
}

/** Removes the least recently used entries beyond the limits. */
function prune(folder: string): void {
  const entries = readdirSync(folder).flatMap((name) => {
    const stats = ENTRY_NAME.test(name) && statSync(join(folder, name), { throwIfNoEntry: false });
    return stats ? { name, size: stats.size, usedAt: stats.mtimeMs } : [];
  });
  let bytes = 0;
  for (const [index, { name, size }] of entries.sort((a, b) => b.usedAt - a.usedAt).entries()) {
    bytes += size;
    if (index >= MAX_ENTRIES || bytes > MAX_BYTES) rmSync(join(folder, name), { force: true });
  }
}

const nameOf = (key: unknown[]) => digestOf(JSON.stringify([FORMAT, ...key]));

/** The cache only saves time, so no fault of it may fail a command. */
function unlessFailing<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
