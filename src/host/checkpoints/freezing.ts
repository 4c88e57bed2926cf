import { existsSync } from 'node:fs';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoreMissing } from '../../model/refusal.js';
import { Containers } from '../docker/containers.js';
import type { DockerEngine } from '../docker/engine.js';
import { KeyedQueue } from '../keyed-queue.js';

/**
 * Containers that the runner can also freeze for a moment. Docker has one paused state for a freeze and for a user's
 * pause, so each freeze has a marker file. A pause takes a freeze over, and a resume or a kill ends it early.
 */
export class FreezableContainers extends Containers {
  readonly #transitions = new KeyedQueue();

  constructor(
    engine: DockerEngine,
    private readonly marks: string,
  ) {
    super(engine);
  }

  /** Returns whether the container is now paused, by this call or by its user. Call `thaw` in either case. */
  freeze(name: string): Promise<boolean> {
    return this.#transitions.run(name, async () => {
      const state = await this.inspect(name);
      if (!state?.Running || state.Paused) return state?.Paused ?? false;
      await mkdir(this.marks, { recursive: true });
      await writeFile(this.markOf(name), '');
      await super.pause(name);
      return (await this.inspect(name))?.Paused ?? false;
    });
  }

  thaw(name: string): Promise<void> {
    return this.#transitions.run(name, async () => {
      if (this.isFrozen(name)) await this.unpause(name);
    });
  }

  /** Whether the container is paused for a freeze only, and not by its user. */
  isFrozen(name: string): boolean {
    return existsSync(this.markOf(name));
  }

  /** Thaws what a crashed runner has left frozen. */
  async thawAll(): Promise<void> {
    for (const name of (await readdir(this.marks).catch(ignoreMissing)) ?? []) await this.thaw(name);
  }

  override pause(name: string): Promise<void> {
    return this.#transitions.run(name, async () => {
      await rm(this.markOf(name), { force: true });
      await super.pause(name);
    });
  }

  override resume(name: string): Promise<void> {
    return this.#transitions.run(name, () => this.unpause(name));
  }

  private async unpause(name: string): Promise<void> {
    await super.resume(name);
    await rm(this.markOf(name), { force: true });
  }

  private markOf(name: string): string {
    return join(this.marks, name);
  }
}
