import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import type { Logger } from 'pino';
import { checkDatabase, checkWritable, OutboxProgress } from '../../control/cluster/readiness.js';
import { messageOf } from '../../model/refusal.js';
import type { Database } from '../../store/database.js';
import { CONTROL_QUEUE, changedSignal, HEALTH_WORKFLOW, timerPendingQuery } from '../../workflows/definitions.js';
import type { Namespace } from './namespace.js';
import { repeat } from './repeat.js';

const TIMES = {
  /** The pauses between checks. */
  whenReadyMs: 15_000,
  whenNotReadyMs: 1000,
  /** How long each part has to answer. */
  patienceMs: 10_000,
  outboxMs: 30_000,
};
/** Temporal fires even the shortest timer after up to a second. */
const QUERY_PAUSE_MS = 1100;

const REASONS = {
  database: 'the database does not answer',
  writes: 'the database cannot be written',
  temporal: 'Temporal does not answer',
  empty: 'Temporal has lost its workflows, and they are being started again',
  refusing: 'Temporal does not accept work',
  worker: 'no workflow can run: the worker is stuck, or has no free slot',
  timers: "Temporal's timers do not fire, as after its clock has gone back",
  outbox: 'messages to workflows are not being delivered',
};

/** Its message is for anyone to read. Its cause goes only to the log. */
class NotReady extends Error {}

/** Checks at intervals that jobs can move, and rebuilds a Temporal that has come back empty. */
export class HealthMonitor {
  readonly #outbox = new OutboxProgress();
  #latest: Promise<string | undefined> = Promise.resolve('the control process is starting');
  #quickCheck: Promise<string | undefined> | undefined;

  constructor(
    private readonly db: Database,
    private readonly temporal: Client,
    private readonly namespace: Namespace,
    private readonly logger: Logger,
    private readonly times = TIMES,
  ) {}

  run(signal: AbortSignal): Promise<void> {
    let previous: string | undefined;
    let isFirst = true;
    return repeat(signal, async () => {
      const checking = this.checkAll(signal).then(
        () => undefined,
        (error: NotReady) => {
          if (error.message !== previous && !signal.aborted)
            this.logger.warn({ reason: error.message, cause: error.cause && messageOf(error.cause) }, 'Not ready');
          return error.message;
        },
      );
      if (isFirst) this.#latest = checking;
      const reason = await checking;
      if (previous && !reason) this.logger.info('Ready again');
      [this.#latest, previous, isFirst] = [checking, reason, false];
      if (reason === REASONS.empty)
        await this.namespace.rebuild().catch((err) => this.logger.warn({ err }, 'Cannot set Temporal up again'));
      return reason ? this.times.whenNotReadyMs : this.times.whenReadyMs;
    });
  }

  /** Anyone may ask, so only reads are done at once, and callers share them. The rest is from the last full check. */
  async whyNotReady(): Promise<string | undefined> {
    this.#quickCheck ??= this.checkAnswers()
      .then(() => undefined, messageOf)
      .finally(() => {
        this.#quickCheck = undefined;
      });
    return (await this.#quickCheck) ?? this.#latest;
  }

  private async checkAnswers(): Promise<void> {
    await this.require('database', checkDatabase(this.db));
    if (await this.require('temporal', this.namespace.isLost())) throw new NotReady(REASONS.empty);
  }

  private async checkAll(signal: AbortSignal): Promise<void> {
    await this.checkAnswers();
    await this.require('writes', checkWritable(this.db));
    await this.checkWorkflows(signal);
    if ((await this.require('database', this.#outbox.stuckFor(this.db))) > this.times.outboxMs)
      throw new NotReady(REASONS.outbox);
  }

  private async checkWorkflows(signal: AbortSignal): Promise<void> {
    const { temporal } = this;
    const { patienceMs } = this.times;
    const call = <T>(work: () => Promise<T>) => temporal.withDeadline(Date.now() + patienceMs, work);
    const start = () =>
      temporal.workflow.signalWithStart(HEALTH_WORKFLOW, {
        workflowId: 'berth-health',
        taskQueue: CONTROL_QUEUE,
        signal: changedSignal,
        // A long backlog that moves is no fault.
        priority: { priorityKey: 1 },
      });
    const workflow = await this.require('refusing', call(start));
    // Counted in queries, so that the wait for a slow worker is not held against the timer.
    for (let waitedMs = 0; waitedMs < patienceMs; waitedMs += QUERY_PAUSE_MS) {
      await sleep(QUERY_PAUSE_MS, undefined, { signal });
      const isPending = call(() => workflow.query(timerPendingQuery));
      if (!(await this.require('worker', isPending))) return;
    }
    throw new NotReady(REASONS.timers);
  }

  private require<T>(part: keyof typeof REASONS, work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (cause: unknown) => reject(new NotReady(REASONS[part], { cause }));
      const timer = setTimeout(fail, this.times.patienceMs, 'it took too long').unref();
      work.then(resolve, fail).finally(() => clearTimeout(timer));
    });
  }
}
