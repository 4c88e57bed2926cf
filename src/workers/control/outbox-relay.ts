import { setTimeout as sleep } from 'node:timers/promises';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Logger } from 'pino';
import { type DeliveryPlace, deliveryPlaces } from '../../control/cluster/delivery-order.js';
import type { Message } from '../../model/replay-contract.js';
import { later } from '../../model/time.js';
import { type Database, type Envelope, inBatches } from '../../store/database.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { type Deliveries, PacedQueue } from './paced-queue.js';

/**
 * The delay for messages that are not urgent. It is longer than a short job takes on a busy machine, so that the job's
 * progress and its end reach a workflow as one signal.
 */
const BATCH_DELAY_MS = 5000;
/** Such messages also wait until no urgent one has gone out for a moment, but a few go out after each longest wait. */
const QUIET_MS = 500;
const LONGEST_WAIT_FOR_QUIET_MS = 4000;
/** The pause after each round of a user's queue, while it is slowed down. */
const SLOW_MS = 1000;
const RETRY_MS = 500;
const ORPHAN_MS = 5000;
/** A sweep's backlog is long, so most searches read only what is new. A full one finds a message that committed late. */
const SEARCHES_PER_FULL_ONE = 12;
const RECEIPT_MS = 1000;
const DELIVERIES_AT_ONCE = 16;
/** A workflow that has not read its record here by then may be served by another control process, and is queried. */
const READ_HERE_MS = 250;

const isUrgent = (message: Message) => message.type !== 'changed' || message.urgent;

export interface Workflows {
  /** Resolves to true if the message has begun a new run. */
  deliver(message: Message): Promise<boolean>;
  caughtUp(workflowId: string): Promise<void>;
}

/**
 * Delivers the outbox's messages to their workflows: each at least once, and in order for any one workflow. Those about
 * requests and waiting containers go through their user's queue, and all other urgent ones at once.
 */
export class OutboxRelay {
  readonly #waiting = new Map<string, Envelope[]>();
  readonly #carried = new Set<string>();
  readonly #busy = new Set<string>();
  readonly #urgentLimit = pLimit(DELIVERIES_AT_ONCE);
  readonly #pacedLimit = pLimit(DELIVERIES_AT_ONCE);
  /** By the user's uuid. */
  readonly #queues = new Map<string, PacedQueue>();
  /** By the user's uuid, the number of tasks for which that queue is slowed down. */
  readonly #slowdowns = new Map<string, number>();
  /** Each of its messages costs a workflow task, and would slow a busy cluster down until every job needed several. */
  readonly #notUrgent = this.newQueue(() => this.untilQuiet());
  #lastUrgentAt = Number.NEGATIVE_INFINITY;
  /** The workflows that have been woken in their user's turn, and have not read their records since. */
  readonly #unread = new Map<string, () => void>();
  #due: Message[] = [];
  #delivered: string[] = [];
  #stopped = false;
  #searches = 0;
  #searchedTo = '';

  constructor(
    private readonly db: Database,
    private readonly workflows: Workflows,
    private readonly logger: Logger,
  ) {}

  /** Also delivers the messages that an earlier process stored and never delivered. */
  async start(): Promise<void> {
    this.db.onMessage = (envelope) => this.post(envelope);
    for (const envelope of await this.db.undelivered()) this.post(envelope);
    if (this.db.isShared) setInterval(() => void this.adoptOrphans(), ORPHAN_MS).unref();
  }

  /** Takes over the undelivered messages of a control process that has died. */
  private async adoptOrphans(): Promise<void> {
    try {
      if (this.#stopped) return;
      const from = this.#searches % SEARCHES_PER_FULL_ONE === 0 ? '' : this.#searchedTo;
      const to = later(this.db.now(), -ORPHAN_MS);
      for (const envelope of await this.db.undelivered([from, to])) this.post(envelope);
      [this.#searchedTo, this.#searches] = [to, this.#searches + 1];
    } catch (error) {
      this.logger.warn({ err: error }, 'Cannot read the outbox');
    }
  }

  async stop(): Promise<void> {
    await this.recordReceipts();
    this.#stopped = true;
  }

  /** Call this just before a workflow reads its record. It then needs no signal about the changes so far. */
  noteRead(workflowId: string): void {
    const waiting = this.#waiting.get(workflowId);
    if (waiting?.every(({ message }) => message.type === 'changed')) {
      this.#waiting.delete(workflowId);
      this.noteDelivered(waiting);
    }
  }

  /** Call this when that step has ended. It may have waited for the write lock, and the next workflows wait with it. */
  noteStepEnded(workflowId: string): void {
    this.#unread.get(workflowId)?.();
    this.#unread.delete(workflowId);
  }

  /** Wakes a user's workflows slowly during `work`, which does their next steps for them and needs the CPU. */
  async slowedDuring(owner: string, work: () => Promise<void>): Promise<void> {
    const count = (change: number) => this.#slowdowns.set(owner, (this.#slowdowns.get(owner) ?? 0) + change);
    count(1);
    await work().finally(() => count(-1));
  }

  private post(envelope: Envelope): void {
    const { id, message } = envelope;
    if (this.#carried.has(id)) return;
    this.#carried.add(id);
    this.#waiting.set(message.workflowId, [...(this.#waiting.get(message.workflowId) ?? []), envelope]);
    const go = () => {
      if (this.#due.push(message) === 1) queueMicrotask(() => void this.sortDue());
    };
    if (isUrgent(message)) go();
    else setTimeout(go, BATCH_DELAY_MS).unref();
  }

  private async sortDue(): Promise<void> {
    const due = this.#due.filter(({ workflowId }) => this.#waiting.has(workflowId));
    this.#due = [];
    const slice = new TimeSlice();
    for (const messages of inBatches(due)) {
      const uuids = messages.map(({ uuid }) => uuid);
      // If the database cannot be read, the messages are still delivered.
      const places = await deliveryPlaces(this.db, uuids).catch(() => new Map<string, DeliveryPlace>());
      for (const message of messages) {
        const { uuid, workflowId, type } = message;
        const place = places.get(uuid);
        if (!isUrgent(message)) this.#notUrgent.add(workflowId, [place?.owner ?? '']);
        else if (place) this.queueOf(place.owner).add(workflowId, [type, ...place.groups]);
        else void this.drain(workflowId, this.#urgentLimit);
      }
      await slice.yieldIfOver();
    }
  }

  private queueOf(owner: string): PacedQueue {
    const queue =
      this.#queues.get(owner) ??
      this.newQueue(async () => {
        if (this.#slowdowns.get(owner)) await sleep(SLOW_MS, undefined, { ref: false });
      });
    this.#queues.set(owner, queue);
    return queue;
  }

  private newQueue(giveWay: () => Promise<void>): PacedQueue {
    const deliveries: Deliveries = {
      hasMessages: (workflowId) => !this.#stopped && this.#waiting.has(workflowId),
      deliver: (workflowId) => this.drain(workflowId, this.#pacedLimit),
      watch: (workflowId) => this.watch(workflowId),
    };
    return new PacedQueue(deliveries, giveWay);
  }

  private async untilQuiet(): Promise<void> {
    const latest = performance.now() + LONGEST_WAIT_FOR_QUIET_MS;
    const left = () => Math.min(this.#lastUrgentAt + QUIET_MS, latest) - performance.now();
    while (left() > 0) await sleep(left(), undefined, { ref: false });
  }

  /** Returns a function that waits until the workflow has acted on what it is about to be sent. */
  private watch(workflowId: string): () => Promise<void> {
    const read = new Promise<boolean>((resolve) => this.#unread.set(workflowId, () => resolve(true)));
    return async () => {
      const hasRead = await Promise.race([read, sleep(READ_HERE_MS, false, { ref: false })]);
      // The query only sets the pace, so its failure does not matter.
      if (!hasRead && !this.#stopped) await Promise.race([read, this.workflows.caughtUp(workflowId).catch(() => {})]);
      this.#unread.delete(workflowId);
    };
  }

  private async drain(workflowId: string, limit: LimitFunction): Promise<void> {
    if (this.#busy.has(workflowId)) return;
    this.#busy.add(workflowId);
    for (let batch = this.#waiting.get(workflowId); batch; batch = this.#waiting.get(workflowId)) {
      this.#waiting.delete(workflowId);
      let isNew = false;
      for (const [index, { message }] of batch.entries()) {
        // A workflow reads its record when it begins and after any message, so one "changed" message at most is needed.
        if (message.type === 'changed' && (isNew || index < batch.length - 1)) continue;
        if (message.type === 'start' && isNew) continue;
        isNew = (await limit(() => this.persist(message))) || isNew;
      }
      this.noteDelivered(batch);
    }
    this.#busy.delete(workflowId);
  }

  private async persist(message: Message): Promise<boolean> {
    if (isUrgent(message)) this.#lastUrgentAt = performance.now();
    for (let tries = 1; !this.#stopped; tries += 1) {
      try {
        return await this.workflows.deliver(message);
      } catch (error) {
        if (tries === 1) this.logger.warn({ err: error, uuid: message.uuid }, 'Cannot reach a workflow yet');
        await sleep(RETRY_MS);
      }
    }
    return false;
  }

  private noteDelivered(envelopes: Envelope[]): void {
    if (this.#delivered.length === 0) setTimeout(() => void this.recordReceipts(), RECEIPT_MS).unref();
    this.#delivered.push(...envelopes.map(({ id }) => id));
  }

  /** Records which messages were delivered. If this is lost, they are merely delivered again after a restart. */
  private async recordReceipts(): Promise<void> {
    if (this.#stopped) return;
    const ids = this.#delivered;
    this.#delivered = [];
    await this.db.markDelivered(ids).catch((error) => this.logger.warn({ err: error }, 'Cannot clear the outbox'));
    for (const id of ids) this.#carried.delete(id);
  }
}
