import type { Logger } from 'pino';
import type { Connection } from '../../client/local/home.js';
import { messageOf } from '../../model/refusal.js';
import { reachControl } from './membership.js';

/** Whether a remote runner's control process answers. An outage is two lines in the log, however long it lasts. */
export class ControlPresence {
  #isAbsent = false;
  #probe: Promise<boolean> | undefined;

  constructor(
    private readonly control: Connection,
    private readonly logger: Logger,
  ) {}

  /** Call this when something has failed. An outage lasts until `noteAnswer`, so it costs no further probes. */
  async isAbsent(): Promise<boolean> {
    if (this.#isAbsent) return true;
    this.#probe ??= this.probe().finally(() => {
      this.#probe = undefined;
    });
    return this.#probe;
  }

  noteAnswer(): void {
    if (this.#isAbsent) this.logger.info('The control host answers again.');
    this.#isAbsent = false;
  }

  private async probe(): Promise<boolean> {
    const { url, ca = '', cert, key } = this.control;
    try {
      await reachControl({ urls: [url], ca, cert, key });
    } catch (error) {
      this.logger.warn(`Waiting for the control host, while running jobs go on: ${messageOf(error)}`);
      this.#isAbsent = true;
    }
    return this.#isAbsent;
  }
}
