/** Concurrent callers with the same key share one run of the work. The run is aborted once every caller has aborted. */
export class SingleFlight<T> {
  readonly #flights = new Map<string, { result: Promise<T>; abort: AbortController; callers: number }>();

  async run(key: string, signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    const abort = new AbortController();
    const flight = this.#flights.get(key) ?? { result: work(abort.signal), abort, callers: 0 };
    this.#flights.set(key, flight);
    flight.callers += 1;
    let leave = () => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        leave = () => reject(signal.reason);
        signal.addEventListener('abort', leave);
        flight.result.then(resolve, reject);
      });
    } finally {
      signal.removeEventListener('abort', leave);
      flight.callers -= 1;
      if (flight.callers === 0) {
        this.#flights.delete(key);
        flight.abort.abort();
      }
    }
  }
}
