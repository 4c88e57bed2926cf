import { type Device, devicesNamed } from '../../model/gpus/devices.js';
import { BOOKING_LABEL, NOBODY, type Observation, ownerOf, typeOf } from '../../model/gpus/unmanaged.js';
import { dockerName } from '../../model/ids.js';
import { type DockerEngine, ignoreNotFound } from './engine.js';

export interface Inspected {
  Id: string;
  Name: string;
  State: { Running: boolean; StartedAt: string; Pid: number };
  ExecIDs: string[] | null;
  Config: { Labels: Record<string, string> | null; Env: string[] | null; Tty: boolean };
  HostConfig: {
    Runtime?: string;
    Devices?: { PathOnHost: string }[] | null;
    DeviceRequests?:
      | { Driver: string; Count: number; DeviceIDs: string[] | null; Capabilities: string[][] | null }[]
      | null;
  };
}

export function inspectWhole(engine: DockerEngine, name: string): Promise<Inspected | undefined> {
  return engine.json<Inspected>('GET', `/containers/${encodeURIComponent(name)}/json`).catch(ignoreNotFound);
}

/** Lists all of Docker's containers. Each is inspected again only after `forget`, or if its state has changed. */
export class ContainerInventory {
  #known = new Map<string, { state: string; container: Inspected }>();

  constructor(private readonly engine: DockerEngine) {}

  forget(id?: string): void {
    if (id) this.#known.delete(id);
    else this.#known.clear();
  }

  async take(): Promise<Inspected[]> {
    const listed = await this.engine.json<{ Id: string; State: string }[]>('GET', '/containers/json', {
      query: { all: 'true' },
    });
    const found = [];
    for (const { Id, State: state } of listed) {
      const known = this.#known.get(Id);
      const container = known?.state === state ? known.container : await inspectWhole(this.engine, Id);
      if (container) found.push(container);
      if (container && container !== known?.container) this.#known.set(Id, { state, container });
    }
    for (const id of this.#known.keys()) if (!listed.some(({ Id }) => Id === id)) this.#known.delete(id);
    return found;
  }
}

/** The GPUs that a container has, by any of Docker's ways of assigning them. */
export function devicesUsedBy({ HostConfig, Config }: Inspected, devices: readonly Device[]): Device[] {
  const names = (HostConfig.DeviceRequests ?? []).flatMap(({ Driver, Count, DeviceIDs, Capabilities }) => {
    const ids = DeviceIDs ?? [];
    if (Driver === 'cdi') return ids.flatMap((id) => /^nvidia\.com\/gpu=(.+)/.exec(id)?.[1] ?? []);
    if (Driver !== 'nvidia' && !Capabilities?.flat().includes('gpu')) return [];
    return Count < 0 ? ['all'] : [...ids, ...Array.from({ length: Math.min(Count, 64) }, (_, index) => String(index))];
  });
  const variable = Config.Env?.findLast((entry) => entry.startsWith('NVIDIA_VISIBLE_DEVICES='));
  if (names.length === 0 && variable && HostConfig.Runtime?.startsWith('nvidia'))
    names.push(...variable.replace(/^\w+=/, '').split(','));
  const named = devicesNamed(names, devices);
  const nodes = (HostConfig.Devices ?? []).map(({ PathOnHost }) => PathOnHost);
  // A container that names a slice lists its card's node too, which does not give it the card's other slices.
  const hasNodeOf = ({ minor, label, card }: Device) =>
    nodes.includes(`/dev/nvidia${minor ?? label.split(':')[0]}`) && !named.some((other) => other.card === card);
  return devices.filter((device) => named.includes(device) || hasNodeOf(device));
}

export const isJob = ({ Config, Name }: Inspected) =>
  Name ===
  `/${dockerName({ uuid: String(Config.Labels?.['berth.container']), workspace_uuid: Config.Labels?.['berth.workspace'] })}`;

/** Undefined for a container that has no GPU. */
export function observationOf(container: Inspected, devices: readonly Device[]): Observation | undefined {
  const { Id, Name, State, Config } = container;
  const labels = Config.Labels ?? {};
  const gpu_uuids = devicesUsedBy(container, devices).map(({ uuid }) => uuid);
  if (gpu_uuids.length === 0 || isJob(container)) return undefined;
  const [owner, type] = [ownerOf(labels), typeOf(labels)];
  return {
    docker_id: Id,
    name: Name.slice(1, 1000),
    username: owner ?? NOBODY,
    type: owner || type !== 'docker' ? type : 'unknown',
    booking: labels[BOOKING_LABEL]?.replace(/[^\w-]/g, '').slice(0, 100) ?? null,
    gpu_uuids,
    started_at: State.Running ? new Date(State.StartedAt).toISOString() : null,
  };
}
