import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import type { Device } from '../../model/gpus/devices.js';

const UVM = '/dev/nvidia-uvm';
const SHARED_NODES = ['/dev/nvidiactl', UVM, '/dev/nvidia-uvm-tools', '/dev/nvidia-modeset'];
const MIG_MINORS = '/proc/driver/nvidia-caps/mig-minors';

/** The device nodes that a process needs for these GPUs, of those that exist under `root`. */
export async function deviceNodesOf(devices: readonly Device[], root: string): Promise<string[]> {
  const exists = (path: string) => existsSync(join(root, path));
  // This node is made on the first use of CUDA after a boot, which would be too late to list it.
  if (exists('/dev/nvidiactl') && !exists(UVM))
    await execa('nvidia-modprobe', ['-u', '-c=0'], { reject: false, timeout: 10_000 });
  const table = await readFile(join(root, MIG_MINORS), 'utf8').catch(() => '');
  const capabilities = new Map([...table.matchAll(/^(\S+) (\d+)$/gm)].map(([, name, minor]) => [name, minor]));
  const own = devices.flatMap(({ minor, instance, compute_instance }) => {
    if (minor === undefined) return [];
    const parent = `gpu${minor}/gi${instance}`;
    const needed = instance === undefined ? [] : [`${parent}/access`, `${parent}/ci${compute_instance}/access`];
    const minors = needed.flatMap((name) => capabilities.get(name) ?? []);
    return [`/dev/nvidia${minor}`, ...minors.map((number) => `/dev/nvidia-caps/nvidia-cap${number}`)];
  });
  return [...new Set([...SHARED_NODES, ...own])].filter(exists);
}
