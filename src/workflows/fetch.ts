import type { Fetched, RequestStep } from '../model/replay-contract.js';
import { Background } from './background.js';
import { onControl, onRunner } from './proxies.js';

type FetchStep = Extract<RequestStep, { next: 'fetch image' | 'fetch repositories' }>;

/** The fetch of a request's image or git repositories. It runs in the background, so signals are heard during it. */
export class Fetch {
  #running: Background<Fetched> | undefined;
  #target: string | undefined;

  /** Starts the fetch unless the same one is under way. The step names another runner if the first has been lost. */
  ensure(uuid: string, step: FetchStep): void {
    const target = JSON.stringify({ ...step, until: null });
    if (target !== this.#target) this.cancel();
    this.#target = target;
    this.#running ??= new Background(() => fetchFor(uuid, step));
  }

  get hasEnded(): boolean {
    return this.#running?.result !== undefined;
  }

  /** Gives the result once. Undefined while the fetch runs, or if there is none. */
  takeResult(): Fetched | undefined {
    const result = this.#running?.result;
    if (result) this.#running = undefined;
    return result;
  }

  cancel(): void {
    this.#running?.cancel();
    this.#running = undefined;
  }
}

async function fetchFor(uuid: string, step: FetchStep): Promise<Fetched> {
  if (step.next === 'fetch repositories') return onControl('Fetch its git repositories').fetchRepositories(uuid);
  const { image: name, runner } = step;
  return { image: await onRunner(runner, `Fetch ${name}`).syncImage({ name }), runner };
}
