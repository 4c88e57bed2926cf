import { SlurmError } from './command.js';

// Lists of hosts, such as `gpu[01-03],head`, and of array indexes, such as `0-9:2%4`.

const MAX_HOSTS = 65_536;
/** As many as one batch of Berth's may hold. */
export const MAX_ARRAY_SIZE = 10_000;

export function expandHosts(list: string): string[] {
  return (list.match(/(?:[^,\s[]|\[[^\]]*\]?)+/g) ?? []).flatMap(expandHost);
}

function expandHost(pattern: string): string[] {
  const [, before, ranges, after = ''] = /^([^[]*)\[([^\]]*)\](.*)$/s.exec(pattern) ?? [];
  const malformed = () => new SlurmError(`Invalid hostlist: ${pattern}`);
  if (ranges === undefined && /[[\]]/.test(pattern)) throw malformed();
  if (ranges === undefined) return [pattern];
  const ends = expandHost(after);
  return ranges.split(',').flatMap((range) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
    const length = Number(last) - Number(first) + 1;
    if (!first || length < 1 || length * ends.length > MAX_HOSTS) throw malformed();
    const numbers = Array.from({ length }, (_, step) => String(Number(first) + step).padStart(first.length, '0'));
    return numbers.flatMap((number) => ends.map((end) => before + number + end));
  });
}

/** Joins neighbours that differ only in their last number. */
export function compressHosts(hosts: readonly string[]): string {
  const groups: { prefix: string; numbers: string[] }[] = [];
  for (const host of hosts) {
    const [, prefix = host, number] = /^(.*?)(\d{1,9})$/.exec(host) ?? [];
    const last = groups.at(-1);
    if (number && last?.prefix === prefix && last.numbers.length > 0) last.numbers.push(number);
    else groups.push({ prefix, numbers: number ? [number] : [] });
  }
  return groups
    .map(({ prefix, numbers }) => prefix + (numbers.length > 1 ? `[${joinRuns(numbers)}]` : numbers.join()))
    .join();
}

function joinRuns(numbers: readonly string[]): string {
  const runs: [first: string, last: string][] = [];
  for (const number of numbers) {
    const run = runs.at(-1);
    if (run && String(Number(run[1]) + 1).padStart(run[0].length, '0') === number) run[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** Undefined if the text is no list of indexes. */
export function parseIndexes(text: string): { indexes: number[]; limit: number | undefined } | undefined {
  const [, list = '', limit] = /^\[?([^%\]]*)\]?(?:%(\d{1,9}))?\]?$/.exec(text) ?? [];
  const indexes = new Set<number>();
  for (const range of list.split(',')) {
    const [, first, last = first, step = '1'] = /^(\d{1,9})(?:-(\d{1,9})(?::([1-9]\d{0,8}))?)?$/.exec(range) ?? [];
    if (!first || Number(last) < Number(first)) return undefined;
    for (let index = Number(first); index <= Number(last); index += Number(step)) {
      if (indexes.add(index).size > MAX_ARRAY_SIZE) throw new SlurmError(`an array has at most ${MAX_ARRAY_SIZE} jobs`);
    }
  }
  return { indexes: [...indexes].sort((a, b) => a - b), limit: Number(limit) || undefined };
}

/** The distance between the indexes, if it is the same throughout. */
export function stepOf([first = 0, ...rest]: readonly number[]): number | undefined {
  const step = (rest[0] ?? first + 1) - first;
  return rest.every((index, at) => index === first + step * (at + 1)) ? step : undefined;
}

export function formatIndexes(indexes: readonly number[], limit: number | null): string {
  const step = stepOf(indexes) ?? 1;
  const list =
    step > 1 && indexes.length > 10 ? `${indexes[0]}-${indexes.at(-1)}:${step}` : joinRuns(indexes.map(String));
  return limit ? `${list}%${limit}` : list;
}

/** Counts for each node, as in `2(x3),1`. */
export function formatCounts(counts: readonly number[]): string {
  const runs: { count: number; times: number }[] = [];
  for (const count of counts) {
    const run = runs.at(-1);
    if (run?.count === count) run.times += 1;
    else runs.push({ count, times: 1 });
  }
  return runs.map(({ count, times }) => (times > 1 ? `${count}(x${times})` : count)).join();
}

/** Shares a total out as evenly as it can, with the larger shares first. */
export const spread = (total: number, parts: number) =>
  Array.from({ length: parts }, (_, part) => Math.floor(total / parts) + Number(part < total % parts));

export const sum = (numbers: readonly number[]) => numbers.reduce((total, number) => total + number, 0);
