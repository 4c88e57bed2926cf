/** Which paths of a tree are wanted. */
export interface Selection {
  keeps(path: string): boolean;
  /** Whether the path is kept, or something under it could be. */
  reaches(path: string): boolean;
}

export const EVERYTHING: Selection = { keeps: () => true, reaches: () => true };

/** Stands for any run of items: `*` among characters, `**` among names. */
const ANY = Symbol('any');
type Pattern<Item> = (((item: Item) => boolean) | typeof ANY)[];

/**
 * Globs with `*`, `?`, `[a-z]`, `[!a-z]` and `**`. Matching a folder does not select its contents. Globs are not
 * compiled to regular expressions, since a user's pattern could then backtrack long enough to stall a runner.
 */
export function selectionOf(globs: readonly string[]): Selection {
  if (globs.length === 0) return EVERYTHING;
  const patterns = globs.map((glob): Pattern<string> => {
    const names = glob.split('/').filter((name) => name !== '' && name !== '.');
    return names.map((name) => (name === '**' ? ANY : nameMatcher(name)));
  });
  return {
    keeps: (path) => patterns.some((pattern) => statesAfter(pattern, path.split('/')).has(pattern.length)),
    reaches: (path) => patterns.some((pattern) => statesAfter(pattern, path.split('/')).size > 0),
  };
}

function nameMatcher(glob: string): (name: string) => boolean {
  const tokens = glob.match(/\\.|\[[!^]?\]?[^\]]*\]|./gsu) ?? [];
  const pattern = tokens.map((token): Pattern<string>[number] => {
    if (token === '*') return ANY;
    if (token === '?') return () => true;
    if (token.length > 2 && token.startsWith('[')) return classMatcher(token.slice(1, -1));
    const literal = token.replace(/^\\(?=.)/s, '');
    return (character) => character === literal;
  });
  return (name) => statesAfter(pattern, name).has(pattern.length);
}

function classMatcher(body: string): (character: string) => boolean {
  const negated = /^[!^]./s.test(body);
  const ranges = [...body.slice(negated ? 1 : 0).matchAll(/(.)(?:-(.))?/gsu)];
  return (character) => ranges.some(([, low = '', high = low]) => low <= character && character <= high) !== negated;
}

/** The positions in the pattern that can be reached after matching the items. */
function statesAfter<Item>(pattern: Pattern<Item>, items: Iterable<Item>): Set<number> {
  const withSkips = (states: Set<number>) => {
    for (const state of states) if (pattern[state] === ANY) states.add(state + 1);
    return states;
  };
  let states = withSkips(new Set([0]));
  for (const item of items) {
    const next = new Set<number>();
    for (const state of states) {
      const step = pattern[state];
      if (step === ANY) next.add(state);
      else if (step?.(item)) next.add(state + 1);
    }
    states = withSkips(next);
  }
  return states;
}
