import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { ignoreMissing } from '../../model/refusal.js';
import { hashOf } from '../../model/requests/git.js';
import { bootId } from '../process.js';
import { SingleFlight } from '../single-flight.js';
import type { CachedMount } from './layout.js';

/** Writes the mount's file or folder at `path`, and returns the room that it takes. */
export type Fill = (path: string, signal: AbortSignal) => Promise<number>;

/**
 * Staged collections, shared read-only between jobs. When over capacity, the cache evicts the least recently used
 * entries that no job has pinned. The cache is discarded after a reboot: its files are never flushed, so after a power
 * cut they could be incomplete.
 */
export class CollectionCache {
  readonly #entries = new Map<string, number>();
  readonly #fills = new SingleFlight<void>();
  /** A pin and an eviction must not overlap. */
  readonly #mutex = pLimit(1);

  private constructor(
    readonly folder: string,
    private readonly capacity: number,
  ) {}

  static async open(root: string, capacity: number): Promise<CollectionCache> {
    const cache = new CollectionCache(join(root, bootId()), capacity);
    await rm(cache.path('partial'), { recursive: true, force: true });
    for (const name of ['entries', 'pins', 'partial']) await mkdir(cache.path(name), { recursive: true });
    for (const name of await readdir(root)) {
      if (name !== bootId()) await rm(join(root, name), { recursive: true, force: true });
    }
    const found = [];
    for (const key of await readdir(cache.path('entries'))) {
      const file = cache.path('entries', key, 'size');
      found.push({ key, size: Number(await readFile(file, 'utf8')), used: (await stat(file)).mtimeMs });
    }
    for (const { key, size } of found.sort((a, b) => a.used - b.used)) cache.#entries.set(key, size);
    return cache;
  }

  /** A folder for large temporary files. It is emptied at each start. */
  get partialFolder(): string {
    return this.path('partial');
  }

  pathOf(mount: CachedMount): string {
    return this.path('entries', keyOf(mount), 'data');
  }

  /** Keeps these from eviction until `unpin`, also across a restart of the runner. */
  pin(job: string, mounts: readonly CachedMount[]): Promise<void> {
    return this.#mutex(() => writeFile(this.path('pins', job), mounts.map(keyOf).join('\n')));
  }

  async unpin(job: string): Promise<void> {
    await rm(this.path('pins', job), { force: true });
    await this.trim();
  }

  /** The mount has to be pinned. */
  async ensure(mount: CachedMount, fill: Fill, signal: AbortSignal): Promise<void> {
    const key = keyOf(mount);
    const size = this.#entries.get(key);
    if (size === undefined) return this.#fills.run(key, signal, (shared) => this.add(key, fill, shared));
    this.#entries.delete(key);
    this.#entries.set(key, size);
    await utimes(this.path('entries', key, 'size'), new Date(), new Date());
  }

  private async add(key: string, fill: Fill, signal: AbortSignal): Promise<void> {
    const partial = this.path('partial', randomUUID());
    try {
      await mkdir(partial);
      const size = await fill(join(partial, 'data'), signal);
      await writeFile(join(partial, 'size'), String(size));
      await this.#mutex(async () => {
        if (!this.#entries.has(key)) await rename(partial, this.path('entries', key));
        this.#entries.set(key, size);
      });
    } finally {
      await rm(partial, { recursive: true, force: true });
    }
    await this.trim();
  }

  /** Evicts what is over capacity, and at least `bytes` if that much is not pinned. */
  async trim(bytes = 0): Promise<void> {
    const dropped = await this.#mutex(async () => {
      const held = [...this.#entries.values()].reduce((total, size) => total + size, 0);
      let excess = Math.max(held - this.capacity, Math.min(bytes, held));
      const pinned = excess > 0 ? await this.pinned() : new Set();
      const paths: string[] = [];
      for (const [key, size] of this.#entries) {
        if (excess <= 0) break;
        if (pinned.has(key)) continue;
        const path = this.path('partial', randomUUID());
        await rename(this.path('entries', key), path);
        this.#entries.delete(key);
        paths.push(path);
        excess -= size;
      }
      return paths;
    });
    for (const path of dropped) await rm(path, { recursive: true, force: true });
  }

  private async pinned(): Promise<Set<string>> {
    const jobs = await readdir(this.path('pins'));
    const lists = await Promise.all(jobs.map((job) => readFile(this.path('pins', job), 'utf8').catch(ignoreMissing)));
    return new Set(lists.flatMap((list) => list?.split('\n') ?? []));
  }

  private path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }
}

/** One file of a large collection is staged alone, so the path is part of the key. So are links and modes. */
function keyOf(mount: CachedMount): string {
  if (mount.kind === 'git_tree') return `git-${hashOf(mount)}`;
  const { portable_data_hash: hash, path, attributes_hash, exact_modes } = mount;
  const variant = attributes_hash || exact_modes ? JSON.stringify([path, attributes_hash, exact_modes]) : path;
  return variant ? `${hash}-${createHash('sha256').update(variant).digest('hex').slice(0, 32)}` : String(hash);
}
