import type { Site } from '../model/records/site.js';
import { DEFAULT_PARTITION } from './jobs.js';

export type Runner = Site['runners'][number];

/** Each state of a node with its short form. */
export const NODE_STATES = {
  idle: 'idle',
  mixed: 'mix',
  allocated: 'alloc',
  draining: 'drng',
  drained: 'drain',
  down: 'down',
};

export function nodeStateOf({ closed, vcpus, booked_vcpus: booked }: Runner): keyof typeof NODE_STATES {
  if (closed === 'away' || closed === 'lost') return 'down';
  if (closed) return booked > 0 ? 'draining' : 'drained';
  return booked === 0 ? 'idle' : booked < vcpus ? 'mixed' : 'allocated';
}

/** The runners of each partition. The first partition has them all. */
export function partitionsOf({ runners }: Site): Map<string, Runner[]> {
  const names = new Set(runners.flatMap(({ partitions }) => partitions).sort());
  names.delete(DEFAULT_PARTITION);
  const within = (name: string) => runners.filter(({ partitions }) => partitions.includes(name));
  return new Map([[DEFAULT_PARTITION, runners], ...[...names].map((name) => [name, within(name)] as const)]);
}

/** As in `gpu:nvidia_a10:2`. */
export function gresOf({ gpus }: Runner): string {
  const typeOf = (model: string) => model.toLowerCase().replace(/\s+/g, '_');
  const counts = [...new Set(gpus)].map(
    (model) => `gpu:${typeOf(model)}:${gpus.filter((one) => one === model).length}`,
  );
  return counts.join() || '(null)';
}
