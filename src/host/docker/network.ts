import { SingleFlight } from '../single-flight.js';
import { type DockerEngine, ignoreNotFound } from './engine.js';

/** The bridge for jobs that ask for a network. */
export const NETWORK = 'berth-net';

export class Networks {
  /** Older daemons let two networks have one name, if both are made at once. */
  readonly #creations = new SingleFlight<string>();

  constructor(private readonly engine: DockerEngine) {}

  /** Returns the runner's own address on the bridge. */
  ensure(signal: AbortSignal): Promise<string> {
    const inspect = () => this.engine.json<{ IPAM: { Config: { Gateway?: string }[] } }>('GET', `/networks/${NETWORK}`);
    return this.#creations.run(NETWORK, signal, async () => {
      if (!(await inspect().catch(ignoreNotFound)))
        await this.engine.cli(['network', 'create', '--label', 'berth.managed=true', NETWORK]);
      return String((await inspect()).IPAM.Config[0]?.Gateway);
    });
  }
}
