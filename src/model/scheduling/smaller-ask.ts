import type { Steps } from '../../streams/time-slices.js';
import { suits } from '../gpus/devices.js';
import { MIN_RAM } from '../requests/constraints.js';
import { GIB, MIB } from '../units.js';
import { couldHold } from './fit.js';
import { type ClusterState, planFor } from './forecast.js';
import { runLengthOf } from './lengths.js';
import type { QueuedContainer } from './queued.js';

/** Each candidate costs a scheduling pass. */
const MAX_RUNNERS_TRIED = 3;
/** Leaves time to submit again before the gap has shrunk. */
const MARGIN_MS = 60_000;

interface Ask {
  flags: string[];
  changes: Partial<QueuedContainer>;
}

/**
 * The flags of `berth run` with which the container would start now, for a few ways of asking for less. Each is checked
 * with a scheduling pass, and there is a yield after each.
 */
export function* smallerAsks(state: ClusterState, container: QueuedContainer): Steps<string[]> {
  const plan = planFor(state);
  const gap = Math.max(0, ...plan.reservations.map(({ at }) => (at ?? 0) - state.now - MARGIN_MS));
  const minutes = Math.floor(gap / 60_000);
  const shorter = { flags: [`--timeout ${minutes}m`], changes: { length: runLengthOf(minutes * 60_000, null, []) } };
  const ways: Ask[] = [
    ...(minutes > 0 ? [shorter] : []),
    ...(container.preemptible ? [] : [{ flags: ['--preemptible'], changes: { preemptible: true } }]),
  ];
  const startsWith = ({ changes }: Ask) => {
    const changed = { ...container, ...changes, shape: 'a smaller ask' };
    const queue = state.queue.map((queued) => (queued.uuid === container.uuid ? changed : queued));
    return planFor({ ...state, queue }).placements.some((placed) => placed.container === changed);
  };

  for (const size of sizesThatFit(state, container).slice(0, MAX_RUNNERS_TRIED)) {
    const found: string[] = [];
    yield;
    if (size.flags.length > 0 && startsWith(size)) return [size.flags.join(' ')];
    for (const way of ways) {
      yield;
      const both = { flags: [...size.flags, ...way.flags], changes: { ...size.changes, ...way.changes } };
      if (startsWith(both)) found.push(both.flags.join(' '));
    }
    if (found.length > 0) return found;
  }
  return [];
}

/** The container cut down to what is free on each runner, the least cut first. A GPU job keeps at least one GPU. */
function sizesThatFit({ runners }: ClusterState, container: QueuedContainer): Ask[] {
  const { gpu } = container;
  const sizes = runners.flatMap((runner) => {
    const [freeCores, freeRam] = [
      runner.capacity.millicores - runner.booked.millicores,
      runner.capacity.ram - runner.booked.ram,
    ];
    const millicores = freeCores < container.millicores ? roundDown(freeCores, 1000, 100) : container.millicores;
    const ram = freeRam < container.ram ? roundDown(freeRam, GIB, MIB) : container.ram;
    const count = gpu ? Math.min(runner.freeGpus.filter((device) => suits(device, gpu)).length, gpu.device_count) : 0;
    const changes = { millicores, ram, gpu: gpu && { ...gpu, device_count: count } };
    const isFewer = gpu !== null && count < gpu.device_count;
    if (runner.closed || millicores <= 0 || ram < MIN_RAM || (isFewer && (count === 0 || gpu.devices))) return [];
    if (!couldHold(runner, { ...container, ...changes })) return [];
    const flags = [
      ...(isFewer ? [`--gpus ${count}`] : []),
      ...(millicores < container.millicores ? [`--cpus ${millicores / 1000}`] : []),
      ...(ram < container.ram ? [`-m ${ram % GIB === 0 ? `${ram / GIB}g` : `${ram / MIB}m`}`] : []),
    ];
    const kept = (millicores / container.millicores) * (ram / container.ram) * (gpu ? count / gpu.device_count : 1);
    return { flags, changes, kept };
  });
  return sizes.sort((a, b) => b.kept - a.kept);
}

function roundDown(amount: number, largeUnit: number, smallUnit: number): number {
  const unit = amount >= largeUnit ? largeUnit : smallUnit;
  return Math.floor(amount / unit) * unit;
}
