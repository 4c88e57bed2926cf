import { Client } from '../../client/sdk/client.js';
import { parseGpusFlag } from '../../model/gpus/gpu-flag.js';
import type { Gpu } from '../../model/gpus/unmanaged.js';
import type { ContainerType } from '../../model/sharing/limits.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson, say, shortId } from '../output.js';
import { printTable } from '../table.js';

export async function status(options: JsonOption): Promise<void> {
  const items = await new Client().sharing.gpus();
  if (options.json) return printJson({ items });
  if (items.length === 0) return say('no runner has a GPU');
  const rows = items.flatMap(({ runner, label, model, profile, memory, problem, holders }) => {
    const device = [
      runner,
      label,
      profile ? `${model} ${profile}` : model,
      memory === null ? 'unknown' : formatSize(memory),
    ];
    if (holders.length === 0) return [[...device, problem ? 'unavailable' : 'free', '', '', problem]];
    return holders.map(({ uuid, state, user, type, name, warning }) => [
      ...device,
      state,
      user,
      `${type} ${(type !== 'job' && name) || shortId(uuid)}`,
      problem ?? warning,
    ]);
  });
  printTable([['RUNNER', 'GPU', 'MODEL', 'MEMORY', 'STATE', 'USER', 'HOLDER', 'NOTE'], ...rows]);
}

export async function allocate(
  user: string,
  name: string,
  { gpus = '1', ...options }: JsonOption & { gpus?: string; type?: ContainerType; runner?: string },
): Promise<void> {
  const items = await new Client().sharing.allocate(user, name, { ...options, gpu: parseGpusFlag(gpus).gpu });
  printDevices(items, options);
  say(`booked on ${items[0]?.runner}`);
}

export async function release(user: string, name: string, options: JsonOption): Promise<void> {
  printDevices(await new Client().sharing.release(user, name), options);
}

function printDevices(items: Gpu[], options: JsonOption): void {
  if (options.json) printJson({ items });
  else print(items.map(({ uuid }) => uuid).join(','));
}
