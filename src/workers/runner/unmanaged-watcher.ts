import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { RunnerHost } from '../../activities/runner/host.js';
import { type Inspected, observationOf } from '../../host/docker/inventory.js';
import { identify, isAlive, type ProcessId } from '../../host/process.js';
import { ownerOf, typeOf } from '../../model/gpus/unmanaged.js';
import { writeAtomically } from '../../streams/atomic-write.js';

const TICK_MS = 250;
const AFTER_A_FAULT_MS = 2000;
const EVENTS = { type: ['container'], event: ['create', 'start', 'die', 'destroy', 'rename'] };

/** Follows Docker's events, and tells the control process of the GPU containers that Berth did not start. */
export class UnmanagedWatcher {
  /**
   * Pending bookings, each with the `docker` process that it was made for. Saved to disk, since that process outlives
   * the runner.
   */
  readonly #pending: Map<string, ProcessId>;
  #isStale = true;
  #lastSent = '';

  constructor(
    private readonly host: Omit<RunnerHost, 'identity'>,
    private readonly files: { bookings: string; owners: string },
    private readonly logger: Logger,
  ) {
    this.#pending = new Map(existsSync(files.bookings) ? JSON.parse(readFileSync(files.bookings, 'utf8') || '[]') : []);
  }

  /** Call this before asking for the booking, so that every booking is settled once its `docker` command exits. */
  expect(booking: string, pid: number): void {
    this.#pending.set(booking, identify(pid));
    this.savePending();
  }

  /** Resolves after the first inventory, so that the runner is given no job for a device that is in use. */
  async start(gpuCheckMs: number): Promise<void> {
    void this.forever(() => this.followEvents());
    await this.takeInventory().catch((err) => this.logger.warn({ err }, "Cannot look at Docker's containers"));
    void this.forever(() => sleep(TICK_MS, undefined, { ref: false }).then(() => this.takeInventory()));
    void this.forever(async () => {
      await sleep(gpuCheckMs, undefined, { ref: false });
      await this.host.gpus.refresh();
      this.#isStale = true;
    });
  }

  private async forever(work: () => Promise<void>): Promise<never> {
    for (;;) {
      await work().catch((err) => {
        this.logger.debug({ err }, 'The watch on Docker was interrupted');
        this.#isStale = true;
        return sleep(AFTER_A_FAULT_MS, undefined, { ref: false });
      });
    }
  }

  private async followEvents(): Promise<void> {
    const events = await this.host.engine.open('GET', '/events', { query: { filters: JSON.stringify(EVENTS) } });
    events.socket.unref();
    this.host.inventory.forget();
    this.#isStale = true;
    for await (const line of createInterface({ input: events })) {
      this.host.inventory.forget((JSON.parse(line) as { Actor: { ID: string } }).Actor.ID);
      this.#isStale = true;
    }
    throw new Error('Docker has ended its stream of events');
  }

  private async takeInventory(): Promise<void> {
    // Find the exited commands before listing containers, so that the list includes whatever those commands created.
    const settled = [...this.#pending].filter(([, command]) => !isAlive(command)).map(([booking]) => booking);
    if (!this.#isStale && settled.length === 0) return;
    this.#isStale = false;
    const { inventory, gpus, api } = this.host;
    const containers = await inventory.take();
    await this.writeOwners(containers).catch((err) => this.logger.warn({ err }, 'Cannot write the ownership file'));
    const observations = containers.flatMap((container) => observationOf(container, gpus.devices) ?? []);
    const report = JSON.stringify([observations, settled]);
    if (report === this.#lastSent || (gpus.problem && gpus.devices.length === 0)) return;
    await api.reportInventory({ sightings: observations, settled });
    this.#lastSent = report;
    for (const booking of settled) this.#pending.delete(booking);
    this.savePending();
  }

  private savePending(): void {
    writeFileSync(this.files.bookings, JSON.stringify([...this.#pending]));
  }

  private async writeOwners(all: readonly Inspected[]): Promise<void> {
    const containers = all.map(({ Id, Name, Config }) => {
      const labels = Config.Labels ?? {};
      return [
        Id,
        {
          name: Name.slice(1),
          owner: ownerOf(labels) ?? null,
          type: labels['berth.container'] ? 'job' : typeOf(labels),
        },
      ];
    });
    const { owners } = this.files;
    await mkdir(dirname(owners), { recursive: true });
    await writeAtomically(
      owners,
      JSON.stringify({ containers: Object.fromEntries(containers), updated_at: new Date() }, null, 2),
    );
  }
}
