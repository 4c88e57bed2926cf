/** Runs the work for one key in order, one at a time. A failure does not hold up the next. */
export class KeyedQueue {
  readonly #last = new Map<string, Promise<unknown>>();

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#last.get(key) ?? Promise.resolve()).then(work, work);
    const forget = () => this.#last.get(key) === result && this.#last.delete(key);
    this.#last.set(key, result);
    result.then(forget, forget);
    return result;
  }
}
