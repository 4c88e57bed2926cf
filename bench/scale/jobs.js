import { randomUUID } from 'node:crypto';
import { UnreachableError } from '../../dist/client/index.js';
import { IMAGE } from '../../test/support/berth.js';
import { timed } from '../measure.js';

const BATCH_SIZE = 1000;

/** The SDK repeats a submit for 5 s, and a restart under load takes longer. The key makes it safe to go on. */
async function submitOnce(user, requests, signal) {
  for (const idempotencyKey = randomUUID(); ; ) {
    try {
      return await user.batches.submit(requests, { idempotencyKey });
    } catch (error) {
      if (!(error instanceof UnreachableError) || signal.aborted) throw error;
    }
  }
}

/** Submits the jobs, decides when each exits, and records what the engines saw of them. */
export class Jobs {
  submitted = 0;
  /** The milliseconds that each batch took to store. */
  submitTimes = [];
  /** When each container started, in order. */
  starts = [];
  /** For each start that followed an exit on its runner, the milliseconds since that exit. */
  waits = [];
  /** The jobs that were started a second time, in the same container or in another. */
  repeated = 0;
  #seen = new Set();
  /** By engine, the times of the exits whose room is still unused, the oldest first. */
  #rooms = new Map();
  /** The jobs that run until they are released. Undefined once jobs exit as soon as they start. */
  #held = [];

  /** Shares `count` distinct jobs among the users. */
  async submit(users, count, signal) {
    const size = Math.min(BATCH_SIZE, Math.ceil(count / users.length));
    for (let left = count, turn = 0; left > 0 && !signal.aborted; left -= size, turn += 1) {
      const requests = Array.from({ length: Math.min(size, left) }, (_, n) => ({
        container_image: IMAGE,
        command: ['echo', 'done'],
        environment: { JOB: `${this.submitted + n}` },
      }));
      this.submitTimes.push(await timed(() => submitOnce(users[turn % users.length], requests, signal)));
      this.submitted += requests.length;
    }
  }

  onStart = (engine, container) => {
    const now = performance.now();
    const job = container.record.Config.Env.find((variable) => variable.startsWith('JOB='));
    if (this.#seen.has(job)) this.repeated += 1;
    this.#seen.add(job);
    this.starts.push(now);
    const freedAt = this.#rooms.get(engine)?.shift();
    if (freedAt !== undefined) this.waits.push(now - freedAt);
    if (this.#held) this.#held.push({ engine, container });
    else setImmediate(() => this.#exit({ engine, container }));
  };

  get distinct() {
    return this.#seen.size;
  }

  releaseOne() {
    this.#exit(this.#held.shift());
  }

  releaseAll() {
    for (const job of this.#held) this.#exit(job);
    this.#held = undefined;
  }

  #exit({ engine, container }) {
    engine.exit(container);
    this.#rooms.set(engine, [...(this.#rooms.get(engine) ?? []), performance.now()]);
  }
}
