import { readdir, readFile, statfs } from 'node:fs/promises';
import { ignoreMissing } from '../model/refusal.js';
import type { RunnerReport } from '../model/runners/assignment.js';

const NODES = '/sys/devices/system/node';

/** The NUMA nodes that have cores. A kernel without NUMA has none. */
export async function numaNodes(): Promise<RunnerReport['numa_nodes']> {
  const nodes = [];
  for (const name of (await readdir(NODES).catch(ignoreMissing)) ?? []) {
    if (!/^node\d+$/.test(name)) continue;
    const cpus = (await readFile(`${NODES}/${name}/cpulist`, 'utf8')).trim();
    const kibibytes = /MemTotal:\s+(\d+)/.exec(await readFile(`${NODES}/${name}/meminfo`, 'utf8'))?.[1] ?? 0;
    if (cpus) nodes.push({ id: Number(name.slice('node'.length)), cpus, ram: Number(kibibytes) * 1024 });
  }
  return nodes.sort((a, b) => a.id - b.id);
}

export async function spaceIn(folder: string): Promise<{ total: number; free: number }> {
  const { blocks, bavail, bsize } = await statfs(folder);
  return { total: blocks * bsize, free: bavail * bsize };
}
