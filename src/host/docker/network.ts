import { SingleFlight } from '../single-flight.js';
import { type Engine, ignoreNotFound } from './engine.js';

/** The bridge for jobs that ask for a network. */
export const NETWORK = 'berth-net';

export class Networks {
  /** Older daemons let two networks have one name, if both are made at once. */
  readonly #creations = new SingleFlight<void>();

  constructor(private readonly engine: Engine) {}

  ensure(signal: AbortSignal): Promise<void> {
    return this.#creations.run(NETWORK, signal, async () => {
      if (await this.engine.json('GET', `/networks/${NETWORK}`).catch(ignoreNotFound)) return;
      await this.engine.cli(['network', 'create', '--label', 'berth.managed=true', NETWORK]);
    });
  }
}
