import { invalid } from '../refusal.js';
import { shown } from '../validation.js';
import type { Mounts } from './mounts.js';

interface Step {
  name?: string | null | undefined;
  after?: string[] | undefined;
  mounts?: Mounts | undefined;
}

/** The ids of the requests that this one waits for: those in `after`, and those whose output it mounts. */
export function dependenciesOf({ after = [], mounts = {} }: Step): string[] {
  const mounted = Object.values(mounts).flatMap((mount) => (mount.kind === 'output' ? mount.request : []));
  return [...new Set([...after, ...mounted])];
}

/**
 * The indexes of a batch's requests, sorted so that each comes after its dependencies. Independent requests keep their
 * order.
 */
export function inDependencyOrder(steps: readonly Step[]): number[] {
  const places = new Map<string, number[]>();
  steps.forEach(({ name }, index) => {
    if (name) places.set(name, [...(places.get(name)?.slice(0, 1) ?? []), index]);
  });
  const needs = steps.map((step) =>
    dependenciesOf(step).flatMap((id) => {
      const named = places.get(id) ?? [];
      if (named.length > 1) throw invalid(`${shown(id)} is the name of more than one request in the batch`);
      return named;
    }),
  );

  const unvisited = needs.map((indexes) => indexes.values());
  const order = new Set<number>();
  for (const root of steps.keys()) {
    // An explicit stack, since a dependency chain can be deeper than the call stack.
    const path = new Set([root]);
    for (const stack = [root]; stack.length > 0; ) {
      const current = stack.at(-1) as number;
      // Each dependency is looked at once, however many a request has.
      const next = unvisited[current]?.next().value;
      if (next !== undefined && order.has(next)) continue;
      if (next === undefined) {
        order.add(current);
        path.delete(current);
        stack.pop();
      } else if (path.has(next)) {
        const circle = [...stack.slice(stack.indexOf(next)), next].map((index) => shown(steps[index]?.name));
        throw invalid(`the requests wait for each other in a circle: ${circle.slice(0, 20).join(' needs ')}`);
      } else {
        path.add(next);
        stack.push(next);
      }
    }
  }
  return [...order];
}
