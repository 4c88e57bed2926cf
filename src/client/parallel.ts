/** Maps with at most `width` calls under way. After a failure it starts no more, and waits for the rest to end. */
export async function mapInParallel<Item, Result>(
  items: readonly Item[],
  width: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const failures: unknown[] = [];
  const remaining = items.entries();
  const lane = async () => {
    for (const [index, item] of remaining) {
      if (failures.length > 0) return;
      try {
        results[index] = await work(item);
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, lane));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Yields the items of several sources as they arrive. A source is paused until its last item has been consumed. */
export async function* merge<Item>(sources: AsyncGenerator<Item>[]): AsyncGenerator<Item> {
  // Promise.race on a silent source's promise would keep every round's result alive.
  const arrived: (() => { source: AsyncGenerator<Item>; result: IteratorResult<Item> })[] = [];
  let wake = () => {};
  const ask = (source: AsyncGenerator<Item>) =>
    void source
      .next()
      .then(
        (result) => arrived.push(() => ({ source, result })),
        (error) =>
          arrived.push(() => {
            throw error;
          }),
      )
      .then(() => wake());

  for (const source of sources) ask(source);
  for (let open = sources.length; open > 0; ) {
    const next = arrived.shift()?.();
    if (!next) await new Promise<void>((resolve) => (wake = resolve));
    else if (next.result.done) open -= 1;
    else {
      yield next.result.value;
      ask(next.source);
    }
  }
}
