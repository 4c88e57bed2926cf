import { readFile, readlink } from 'node:fs/promises';
import { BOOKING_LABEL } from '../../model/gpus/unmanaged.js';
import type { Sample } from '../../model/sharing/enforcement.js';
import type { Gpus } from '../gpu/gpus.js';
import { allPids } from '../proc.js';
import type { DockerEngine } from './engine.js';
import { type Inspected, inspectWhole } from './inventory.js';

interface Stats {
  cpu_stats: { cpu_usage: { total_usage: number } };
  memory_stats: { usage?: number; stats?: Record<string, number> };
  networks?: Record<string, { rx_bytes: number; tx_bytes: number }>;
}

export function statsOf(engine: DockerEngine, name: string, signal: AbortSignal): Promise<Stats | null> {
  return engine
    .json<Stats>('GET', `/containers/${name}/stats`, { query: { stream: 'false', 'one-shot': 'true' }, signal })
    .catch(() => null);
}

/** Measures how busy a container is. A measurement that fails is null. */
export async function sampleActivity(
  engine: DockerEngine,
  gpus: Gpus,
  name: string,
  uuids: string[],
  signal: AbortSignal,
): Promise<Sample | null> {
  const container = await inspectWhole(engine, name);
  if (!container?.State.Running) return null;
  const path = `/containers/${container.Id}`;
  const stats = await statsOf(engine, container.Id, signal);
  const top = await engine
    .json<{ Processes: string[][] }>('GET', `${path}/top`, { query: { ps_args: '-o pid,tty' }, signal })
    .catch(() => null);
  return {
    gpuPercent:
      top &&
      (await gpus
        .utilization(
          uuids,
          top.Processes.map(([pid]) => Number(pid)),
        )
        .catch(() => null)),
    cpuSeconds: stats && stats.cpu_stats.cpu_usage.total_usage / 1e9,
    networkBytes:
      stats && Object.values(stats.networks ?? {}).reduce((sum, link) => sum + link.rx_bytes + link.tx_bytes, 0),
    terminals: await terminalsOf(engine, container).catch(() => null),
  };
}

/** Sessions of `docker exec`, and `docker` commands that are attached to the container's own terminal. */
async function terminalsOf(engine: DockerEngine, container: Inspected): Promise<number> {
  const sessions = await Promise.all(
    (container.ExecIDs ?? []).map((id) =>
      engine.json<{ Running: boolean; OpenStdin: boolean; ProcessConfig: { tty: boolean } }>('GET', `/exec/${id}/json`),
    ),
  );
  const open = sessions.filter(({ Running, OpenStdin, ProcessConfig }) => Running && (OpenStdin || ProcessConfig.tty));
  return open.length + (container.Config.Tty ? await attachedClients(container) : 0);
}

/** Docker does not say who is attached, so this looks for a client on a terminal that names the container. */
async function attachedClients({ Id, Name, Config }: Inspected): Promise<number> {
  const marks = [Id.slice(0, 12), Name.slice(1), Config.Labels?.[BOOKING_LABEL]].filter((mark) => mark !== undefined);
  let count = 0;
  for (const pid of allPids()) {
    const [program = '', ...args] = (await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')).split('\0');
    if (!program.endsWith('docker') || !args.some((arg) => marks.some((mark) => arg.includes(mark)))) continue;
    // A runner that is not root cannot read another user's descriptors. Such a client counts as attached.
    if (/^\/dev\/(pts|tty)/.test(await readlink(`/proc/${pid}/fd/1`).catch(() => '/dev/tty'))) count += 1;
  }
  return count;
}
