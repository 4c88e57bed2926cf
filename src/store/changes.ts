/** Lets a caller sleep until a record changes, so that nothing has to poll. */
export class Changes {
  readonly #listeners = new Map<string, Set<() => void>>();

  /** Wakes the waiters on a topic, or all waiters if no topic is given. */
  announce(topic?: string): void {
    const groups = topic === undefined ? this.#listeners.values() : [this.#listeners.get(topic) ?? []];
    for (const listeners of groups) for (const listener of listeners) listener();
  }

  /**
   * Reads now and after each change, until `isDone` accepts the value or the signal aborts. Returns the last value
   * read.
   */
  async until<T>(
    topic: string,
    read: () => Promise<T>,
    isDone: (value: T) => boolean,
    signal: AbortSignal,
  ): Promise<T> {
    let wake = () => {};
    const listener = () => wake();
    const listeners = this.#listeners.get(topic) ?? new Set();
    this.#listeners.set(topic, listeners.add(listener));
    signal.addEventListener('abort', listener);
    try {
      for (;;) {
        // Start listening before the read, so that a change during the read is not missed.
        const changed = new Promise<void>((resolve) => {
          wake = resolve;
        });
        const value = await read();
        if (isDone(value) || signal.aborted) return value;
        await changed;
      }
    } finally {
      signal.removeEventListener('abort', listener);
      listeners.delete(listener);
      if (listeners.size === 0) this.#listeners.delete(topic);
    }
  }
}
