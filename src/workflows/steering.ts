import type { ContainerProgress, Lease, SteeringNews } from '../model/replay-contract.js';
import { Background } from './background.js';
import { onRunner } from './proxies.js';

type Timer = { until: string | null; timer: string };

const NO_TIMER = { until: null, timer: '' };

/** Makes a running container follow its record: paused or resumed, signalled, checkpointed, or stopped. */
export class Steering {
  #toggle: Background<boolean> | undefined;
  #signal: { id: string; sending: Background<boolean> } | undefined;
  #checkpoint: { round: number; saving: Background<boolean> } | undefined;
  readonly #kills = new Map<'SIGTERM' | 'SIGKILL', Background<void>>();

  constructor(
    private readonly runner: string,
    private readonly lease: Lease,
    private paused: boolean,
  ) {}

  /** Starts what the record asks for, and returns when to reconcile next. */
  follow(progress: ContainerProgress): Timer & { now: number } {
    const now = progress.now ? Date.parse(progress.now) : Date.now();
    return { ...this.act(progress, now), now };
  }

  private act(
    { status, killAt, pauseWanted, deadline, warnAt, signals = [], checkpoint }: ContainerProgress,
    now: number,
  ): Timer {
    if (status.state !== 'Running') return NO_TIMER;
    if (killAt) {
      const inGrace = now < Date.parse(killAt);
      this.kill(inGrace ? 'SIGTERM' : 'SIGKILL');
      return inGrace ? { until: killAt, timer: 'Grace time' } : NO_TIMER;
    }
    if (pauseWanted !== this.paused) this.togglePause(pauseWanted);
    if (signals[0]) this.send(signals[0]);
    if (checkpoint?.dueAt && Date.parse(checkpoint.dueAt) <= now) this.save(checkpoint.round);
    return earliest([
      { until: deadline, timer: 'Time limit' },
      { until: warnAt ?? null, timer: 'Warning signal' },
      { until: this.#checkpoint ? null : (checkpoint?.dueAt ?? null), timer: 'Next checkpoint' },
    ]);
  }

  hasNews(): boolean {
    return [this.#toggle, this.#signal?.sending, this.#checkpoint?.saving].some((step) => step?.result !== undefined);
  }

  /** What has ended since the last call. A signal or a saving that failed is not tried again. */
  takeNews(): SteeringNews {
    const news: SteeringNews = {};
    const toggled = this.#toggle?.result;
    if (toggled !== undefined) {
      if (typeof toggled === 'boolean') this.paused = toggled;
      [news.paused, this.#toggle] = [this.paused, undefined];
    }
    if (this.#signal?.sending.result) [news.signalled, this.#signal] = [[this.#signal.id], undefined];
    if (this.#checkpoint?.saving.result) [news.checkpointRound, this.#checkpoint] = [this.#checkpoint.round, undefined];
    return news;
  }

  end(): void {
    for (const step of [this.#toggle, ...this.#kills.values(), this.#signal?.sending, this.#checkpoint?.saving])
      step?.cancel();
  }

  private togglePause(pause: boolean): void {
    this.#toggle ??= new Background(async () => {
      if (pause) await onRunner(this.runner, 'Pause').pauseContainer(this.lease);
      else await onRunner(this.runner, 'Resume').resumeContainer(this.lease);
      return pause;
    });
  }

  /** One at a time, so that signals arrive in order. */
  private send(signal: { id: string; name: string }): void {
    const send = () => onRunner(this.runner, `Send ${signal.name}`).signalContainer(this.lease, signal);
    this.#signal ??= { id: signal.id, sending: new Background(() => send().then(() => true)) };
  }

  private save(round: number): void {
    const save = () => onRunner(this.runner, `Save checkpoint ${round}`).saveCheckpoint(this.lease, round);
    this.#checkpoint ??= { round, saving: new Background(() => save().then(() => true)) };
  }

  /** `SIGTERM` stands for the job's own stop signal, which the runner knows. */
  private kill(signal: 'SIGTERM' | 'SIGKILL'): void {
    if (this.#kills.has(signal)) return;
    const summary = signal === 'SIGTERM' ? 'Ask it to stop (TERM)' : 'Kill it';
    this.#kills.set(signal, new Background(() => onRunner(this.runner, summary).killContainer(this.lease, signal)));
  }
}

function earliest(timers: Timer[]): Timer {
  const set = timers.filter(({ until }) => until !== null);
  return set.sort((a, b) => (String(a.until) < String(b.until) ? -1 : 1))[0] ?? NO_TIMER;
}
