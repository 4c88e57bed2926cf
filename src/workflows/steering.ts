import type { ContainerProgress, Lease } from '../model/replay-contract.js';
import { Background } from './background.js';
import { onRunner } from './proxies.js';

const NO_TIMER = { until: null, timer: '' };

/** Makes a running container follow its record: paused, resumed, or stopped with TERM and then KILL. */
export class Steering {
  #toggle: Background<boolean> | undefined;
  readonly #kills = new Map<'SIGTERM' | 'SIGKILL', Background<void>>();

  constructor(
    private readonly runner: string,
    private readonly lease: Lease,
    private paused: boolean,
  ) {}

  /** Starts the pause, resume or kill that the record asks for, and returns when to reconcile next. */
  follow({ status, killAt, pauseWanted, deadline }: ContainerProgress): { until: string | null; timer: string } {
    if (status.state !== 'Running') return NO_TIMER;
    if (killAt) {
      const inGrace = Date.now() < Date.parse(killAt);
      this.kill(inGrace ? 'SIGTERM' : 'SIGKILL');
      return inGrace ? { until: killAt, timer: 'Grace time' } : NO_TIMER;
    }
    if (pauseWanted !== this.paused && !this.#toggle) {
      this.#toggle = new Background(async () => {
        if (pauseWanted) await onRunner(this.runner, 'Pause').pauseContainer(this.lease);
        else await onRunner(this.runner, 'Resume').resumeContainer(this.lease);
        return pauseWanted;
      });
    }
    return { until: deadline, timer: 'Time limit' };
  }

  hasPauseResult(): boolean {
    return this.#toggle?.result !== undefined;
  }

  /** Whether the container is paused now, if a pause or a resume has just ended. */
  takePauseResult(): boolean | undefined {
    const result = this.#toggle?.result;
    if (result === undefined) return undefined;
    this.#toggle = undefined;
    if (typeof result === 'boolean') this.paused = result;
    return this.paused;
  }

  end(): void {
    for (const step of [this.#toggle, ...this.#kills.values()]) step?.cancel();
  }

  private kill(signal: 'SIGTERM' | 'SIGKILL'): void {
    if (this.#kills.has(signal)) return;
    const summary = signal === 'SIGTERM' ? 'Ask it to stop (TERM)' : 'Kill it';
    this.#kills.set(signal, new Background(() => onRunner(this.runner, summary).killContainer(this.lease, signal)));
  }
}
