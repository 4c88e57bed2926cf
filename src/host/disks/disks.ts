import { readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { hasCode } from '../../model/refusal.js';
import { commonFolderOf, type HostRoot } from '../../model/runners/host-roots.js';
import type { DockerEngine } from '../docker/engine.js';
import type { Bind } from '../files/layout.js';
import { Disk, type Gauge } from './disk.js';
import { layerFolderOf, type Place } from './job-usage.js';
import { mountsOf } from './written.js';

/** Docker's folders move only if it is reconfigured. */
const RELOCATE_MS = 60_000;
const ASK_DOCKER_MS = 10_000;

export interface DiskSettings {
  jobsFolder: string;
  folders: Record<string, Bind>;
  roots?: readonly HostRoot[];
  minFreeSpace: number;
  /** Remembers where the layers are, which the containerd store shows only while a container runs. */
  layersRecord: string;
  /** Gets a mount point that jobs write to, but that the runner may not reach. */
  onHidden(mountPoint: string): void;
}

/** The file systems that this runner's jobs can write to. Places that share one are watched as one. */
export class Disks {
  readonly #byDevice = new Map<number, Disk>();
  readonly #hidden = new Set<string>();
  #locatedAt = Number.NEGATIVE_INFINITY;
  #layersAskedAt = Number.NEGATIVE_INFINITY;

  private constructor(
    private readonly engine: DockerEngine,
    private readonly settings: DiskSettings,
  ) {}

  static async open(engine: DockerEngine, settings: DiskSettings): Promise<Disks> {
    const disks = new Disks(engine, settings);
    await disks.locate('scratch', settings.jobsFolder);
    for (const [name, { source, readOnly }] of Object.entries(settings.folders))
      if (!readOnly) await disks.locate(`folder:${name}`, source);
    for (const { path, readOnly } of settings.roots ?? [])
      if (!readOnly) await disks.locate(`folder:${path}`, commonFolderOf(path));
    return disks;
  }

  get all(): Disk[] {
    return [...this.#byDevice.values()].filter(({ places }) => places.size > 0);
  }

  get gauges(): Gauge[] {
    return this.all.flatMap(({ bytes, files }) => [bytes, files]);
  }

  of(place: Place): Disk | undefined {
    return this.all.find(({ places }) => places.has(place));
  }

  async read(): Promise<void> {
    await Promise.all(this.all.map((disk) => disk.read()));
  }

  /** Finds Docker's disks, unless that was done lately. */
  async locateDocker(): Promise<void> {
    if (performance.now() - this.#locatedAt < RELOCATE_MS) return;
    const call = { signal: AbortSignal.timeout(ASK_DOCKER_MS) };
    const { DockerRootDir: root } = await this.engine.json<{ DockerRootDir: string }>('GET', '/info', call);
    await this.locate('docker', join(root, 'volumes'));
    const recorded = await readFile(this.settings.layersRecord, 'utf8').catch(() => '');
    if (!(await this.locate('layers', recorded)) && !this.of('layers')) await this.locate('layers', root);
    this.#locatedAt = performance.now();
  }

  /** Finds the layers' disk from a running container, unless that was done lately. */
  async locateLayers(container: string): Promise<void> {
    if (performance.now() - this.#layersAskedAt < RELOCATE_MS) return;
    this.#layersAskedAt = performance.now();
    const layer = await layerFolderOf(this.engine, container).catch(() => undefined);
    if (!layer) return this.askAgainSoon();
    // Both stores keep a layer two levels below the folder that has them all.
    const folder = dirname(dirname(layer));
    if (await this.locate('layers', folder)) await writeFile(this.settings.layersRecord, folder).catch(() => {});
  }

  private async noteIfMounted(path: string): Promise<void> {
    if (this.#hidden.has(path) || !(await mountsOf('self')).some(({ mountPoint }) => mountPoint === path)) return;
    this.#hidden.add(path);
    this.settings.onHidden(path);
  }

  private askAgainSoon(): void {
    this.#layersAskedAt = performance.now() - RELOCATE_MS + 1000;
  }

  /** A runner that is not root cannot enter Docker's folders, so it uses the nearest one above that it can reach. */
  private async locate(place: Place, path: string): Promise<boolean> {
    let device: number;
    try {
      device = (await stat(path)).dev;
    } catch (error) {
      if (!hasCode(error, 'EACCES')) return false;
      await this.noteIfMounted(path);
      return this.locate(place, dirname(path));
    }
    const disk = this.#byDevice.get(device) ?? new Disk(path, this.settings.minFreeSpace);
    this.#byDevice.set(device, disk);
    this.of(place)?.places.delete(place);
    disk.places.add(place);
    return true;
  }
}
