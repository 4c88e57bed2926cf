import type { MetricsReader } from '../../model/metrics/reader.js';

/** In points, which take about 20 bytes each. */
const MAX_WEIGHT = 3_000_000;
/** For the names, and for a line that has yet to end. */
const WEIGHT_OF_READER = 3000;
const KEEP_MS = 600_000;

/** The readers that are part of the way through a log. Losing one only means that its log is read again. */
export class OpenReaders {
  /** The one that was used longest ago comes first. */
  readonly #entries = new Map<string, { reader: MetricsReader; weight: number; expiry: NodeJS.Timeout }>();
  #weight = 0;

  get(key: string): MetricsReader | undefined {
    return this.#entries.get(key)?.reader;
  }

  keep(key: string, reader: MetricsReader): void {
    this.drop(key);
    const weight = reader.saved.curves.reduce((sum, { x }) => sum + x.length, WEIGHT_OF_READER);
    this.#entries.set(key, { reader, weight, expiry: setTimeout(() => this.drop(key), KEEP_MS).unref() });
    this.#weight += weight;
    for (const oldest of this.#entries.keys()) {
      if (this.#weight <= MAX_WEIGHT) break;
      this.drop(oldest);
    }
  }

  drop(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    clearTimeout(entry.expiry);
    this.#weight -= entry.weight;
    this.#entries.delete(key);
  }
}
