import { type Device, milligpusOf } from '../gpus/devices.js';
import { type Waiting, waitingFor } from '../requests/waiting.js';
import { promotedAmong } from './aging.js';
import { groundFor } from './backfill.js';
import { UNKNOWN_LENGTH } from './lengths.js';
import type { Needs } from './needs.js';
import {
  ableFor,
  least,
  type Placement,
  place,
  placeWhenIdle,
  type Reservation,
  type RunnerState,
  without,
} from './placement.js';
import { type Evictable, evictionsFor, yieldsTo } from './preemption.js';
import { type Account, type Gang, jobsOf, keyOf, type QueuedContainer } from './queued.js';
import { costOf, NO_USE, quotaPassed, storagePassed, totalOf, type Use } from './quota.js';
import { type Claim, claimsFor, type Occupant, type OccupiedSlot } from './reservation.js';
import { whyWaiting } from './why-waiting.js';

export interface Plan<C, R> {
  /**
   * `passed` is the waiting job for which the container has to make way. `promoted` says that it went first for its
   * long wait.
   */
  placements: { container: C; runner: R; devices: Device[]; passed: string | null; promoted: boolean }[];
  /** A reason for every container that was not placed. */
  waiting: (Waiting & { container: C; overtaken: number })[];
  preemptions: Evictable[];
  /** The runners that waiting jobs have reserved. `at` is null if the job's start cannot be foreseen. */
  reservations: { job: string; runner: string; at: number | null }[];
}

/** The time, in milliseconds, and what holds the runners. */
export interface Present {
  now: number;
  occupants: readonly Occupant[];
}

/** The run time charged for each placement within a pass, so that users with equal usage alternate. */
const ASSUMED_SECONDS = 60;

type Tally = Reservation['tally'];

/** One user's part in a pass. */
interface UserState<C> {
  /** The jobs that have not had their turn, with the next one last. */
  jobs: Gang<C>[];
  account: Account | undefined;
  recent: number;
  held: Use;
  /**
   * Waiting reasons by shape. Free resources only shrink during a pass, so one container's reason holds for all later
   * ones of that shape.
   */
  reasons: Map<string, Waiting>;
  /**
   * The quota that an earlier job waits for. Later jobs may not use that quota, or they could starve the earlier one.
   */
  awaited?: ReturnType<typeof quotaPassed>;
}

/**
 * Decides what starts where. Jobs take turns: those that have waited very long, and then by priority, by the user's
 * recent use, and by arrival. One that does not fit reserves the runners on which it can start soonest. The gaps before
 * the reservations are then filled, shortest job first. The nodes of one job are placed all at once, or none is.
 */
export function schedule<C extends QueuedContainer, R extends RunnerState>(
  queue: readonly C[],
  runners: readonly R[],
  accounts: ReadonlyMap<string, Account> = new Map(),
  evictable: readonly Evictable[] = [],
  present: Present = { now: 0, occupants: [] },
): Plan<C, R> {
  return new Pass<C, R>(runners, accounts, evictable, present).run(jobsOf(queue));
}

class Pass<C extends QueuedContainer, R extends RunnerState> {
  readonly #plan: Plan<C, R> = { placements: [], waiting: [], preemptions: [], reservations: [] };
  readonly #slots: OccupiedSlot<R>[];
  readonly #users = new Map<string, UserState<C>>();
  /** The jobs that have room, but only on reserved runners. */
  readonly #backfill: Gang<C>[] = [];
  readonly #reserving: { job: Gang<C>; reason: Waiting; tally: Tally }[] = [];
  /** The runners that a job with a reservation could use, and the jobs that have none because of that. */
  readonly #contested = new Set<OccupiedSlot<R>>();
  readonly #nextInLine: { job: Gang<C>; tally: Tally }[] = [];
  readonly #now: number;
  #promoted = new Set<Gang<C>>();

  constructor(
    private readonly runners: readonly R[],
    private readonly accounts: ReadonlyMap<string, Account>,
    private readonly evictable: readonly Evictable[],
    { now, occupants }: Present,
  ) {
    this.#now = now;
    this.#slots = runners.map((runner) => ({
      runner,
      free: without({ ...runner.capacity, gpus: runner.freeGpus }, runner.booked, []),
      occupants: [],
    }));
    const byName = new Map(this.#slots.map((slot) => [slot.runner.name, slot]));
    for (const occupant of occupants) byName.get(occupant.runner)?.occupants.push(occupant);
  }

  run(jobs: Gang<C>[]): Plan<C, R> {
    this.#promoted = new Set(promotedAmong(jobs, this.accounts, this.#now));
    for (const job of jobs.toReversed()) if (!this.#promoted.has(job)) this.userOf(job).jobs.push(job);
    for (const job of this.#promoted) this.takeTurn(job);
    for (const users = new Set([...this.#users.values()].filter((user) => user.jobs.length > 0)); users.size > 0; ) {
      const user = least(users, ({ jobs, recent }) => [
        -(jobs.at(-1)?.[0].priority ?? 0),
        recent,
        jobs.at(-1)?.[0].created_at ?? '',
      ]) as UserState<C>;
      const job = user.jobs.pop() as Gang<C>;
      this.reserveAbove(job[0].priority);
      this.takeTurn(job);
      if (user.jobs.length === 0) users.delete(user);
    }
    this.fillGaps();
    for (const { job, reason, tally } of this.#reserving) this.hold(job, reason, tally.overtaken);
    return this.#plan;
  }

  private takeTurn(job: Gang<C>): void {
    const [{ shape, node_count }] = job;
    const { reasons } = this.userOf(job);
    const isWhole = job.length >= (node_count ?? 1);
    const reason = isWhole ? (reasons.get(shape) ?? this.startOrReserve(job)) : waitingFor('other_nodes');
    if (!reason) return;
    if (isWhole) reasons.set(shape, reason);
    if (reason.kind === 'larger_job') this.#backfill.push(job);
    else this.hold(job, reason);
  }

  /** Returns a reason if the job did neither: it is over a quota, or its place would be in a gap. */
  private startOrReserve(job: Gang<C>): Waiting | undefined {
    const placements = this.place(job);
    const quota = this.quotaFor(job, placements);
    if (quota) return waitingFor('quota', quota);
    if (!placements) this.reserve(job);
    else if (this.#promoted.has(job) || !this.isInGap(placements)) this.start(job, placements);
    else return waitingFor('larger_job');
    return undefined;
  }

  /** The quota that the job has to wait for, if any. */
  private quotaFor(job: Gang<C>, placements: Placement<C, OccupiedSlot<R>>[] | undefined): string | undefined {
    const user = this.userOf(job);
    const { account, awaited, held } = user;
    if (!account) return undefined;
    const storage = storagePassed(account.limits, account.stored ?? 0);
    if (storage) return storage;
    // Only a quota of GPUs makes it worth finding out which devices a job that does not fit would get.
    const countsGpus = account.limits.max_gpus !== null && job.some(({ gpu }) => gpu);
    const use = useOf(
      placements ??
        (countsGpus ? placeWhenIdle(job, this.runners) : undefined) ??
        job.map((container) => ({ container, devices: [] })),
    );
    const quota = awaited && use[awaited.of] > 0 ? awaited : quotaPassed(account.limits, held, use);
    // A job that exceeds a lowered quota even on its own must not block the user's other jobs.
    if (!quotaPassed(account.limits, NO_USE, use)) user.awaited ??= quota;
    return quota?.text;
  }

  /** The job is next but does not fit, so it reserves the runners that it waits for. */
  private reserve(job: Gang<C>): void {
    const reason = whyWaiting(job, this.#slots);
    const evictions = evictionsFor(job, this.#slots, this.evictable);
    // After an eviction the reason is not kept: the next job of this shape may find other containers to preempt.
    if (!evictions) this.userOf(job).reasons.set(job[0].shape, reason);
    for (const { victims } of evictions?.values() ?? []) this.#plan.preemptions.push(...victims);

    const tally = { overtaken: Math.max(...job.map(({ overtaken }) => overtaken)) };
    this.#reserving.push({ job, reason, tally });
    if (evictions) {
      const at = this.#now;
      this.claim(
        job,
        tally,
        [...evictions].map(([slot, { containers }]) => [slot, { containers, at, room: slot.free }]),
      );
      return;
    }
    // If every waiting job kept a runner, the cluster would stand half empty. So of the jobs that could use the same
    // runners, only the first reserves one.
    const slots = this.#slots.filter((slot) => this.#promoted.has(job) || !this.#contested.has(slot));
    if (!this.claim(job, tally, this.claimsFor(job, slots))) this.#nextInLine.push({ job, tally });
    else for (const slot of ableFor(job[0], this.#slots)) this.#contested.add(slot);
  }

  /** The others reserve too before a lower priority has its turn, so that it takes nothing that they wait for. */
  private reserveAbove(priority: number): void {
    if ((this.#nextInLine[0]?.job[0].priority ?? 0) <= priority) return;
    for (const { job, tally } of this.#nextInLine.splice(0)) this.claim(job, tally, this.claimsFor(job, this.#slots));
  }

  private claimsFor(job: Gang<C>, slots: readonly OccupiedSlot<R>[]) {
    const yielding = new Set(this.evictable.filter((running) => yieldsTo(running, job)).map(({ uuid }) => uuid));
    return [...claimsFor(job, slots, yielding, this.#now)];
  }

  private claim(job: Gang<C>, tally: Tally, claims: [OccupiedSlot<R>, Claim][]): boolean {
    for (const [slot, claim] of claims) {
      slot.reservation = { ...claim, job: keyOf(job), tally };
      this.#plan.reservations.push({ job: keyOf(job), runner: slot.runner.name, at: claim.room ? claim.at : null });
    }
    return claims.length > 0;
  }

  private fillGaps(): void {
    const lengthOf = ([{ length }]: Gang<C>) => length?.expected ?? Number.MAX_VALUE;
    this.#backfill.sort((a, b) => b[0].priority - a[0].priority || lengthOf(a) - lengthOf(b));
    // A job that is like one that found no gap, and is no shorter, finds none either.
    const refused = new Map<string, { planned: number; reason: Waiting }>();
    for (const job of this.#backfill) {
      const [{ user, shape, priority, preemptible, length: { planned } = UNKNOWN_LENGTH }] = job;
      const kind = [user, shape, priority, preemptible, planned === null].join();
      const earlier = refused.get(kind);
      const reason = earlier && (planned ?? 0) >= earlier.planned ? earlier.reason : this.fillGap(job);
      if (!reason) continue;
      if (reason !== earlier?.reason)
        refused.set(kind, { planned: reason.kind === 'larger_job' ? (planned ?? 0) : 0, reason });
      this.hold(job, reason);
    }
  }

  /** Starts the job, or returns why it cannot start. */
  private fillGap(job: Gang<C>): Waiting | undefined {
    const placements = this.place(job);
    if (!placements) return whyWaiting(job, this.#slots);
    const { account, held } = this.userOf(job);
    const quota = account && quotaPassed(account.limits, held, useOf(placements));
    if (quota) return waitingFor('quota', quota.text);
    this.start(job, placements);
    return undefined;
  }

  private start(job: Gang<C>, placements: Placement<C, OccupiedSlot<R>>[]): void {
    const grounds = this.groundsOf(placements);
    const overtaken = new Set<Tally>();
    for (const [index, { container, slot, devices }] of placements.entries()) {
      const [ground, { reservation, runner }] = [grounds[index], slot];
      const { limit, planned } = container.length ?? UNKNOWN_LENGTH;
      const isGoneInTime = reservation && limit !== null && this.#now + limit <= reservation.at;
      if (reservation?.room && (ground === 'overtaking' || (ground === 'clear' && !isGoneInTime)))
        reservation.room = without(reservation.room, container, devices);
      if (reservation && ground === 'overtaking') overtaken.add(reservation.tally);
      slot.free = without(slot.free, container, devices);
      const endsAt = planned === null ? null : this.#now + planned;
      slot.occupants.push({ ...container, runner: runner.name, gpu_uuids: devices.map(({ uuid }) => uuid), endsAt });
      const passed = ground === 'preemptible' ? (reservation?.job ?? null) : null;
      this.#plan.placements.push({ container, runner, devices, passed, promoted: this.#promoted.has(job) });
    }
    for (const tally of overtaken) tally.overtaken += 1;
    const [user, use] = [this.userOf(job), useOf(placements)];
    user.held = totalOf([user.held, use]);
    user.recent += costOf(use) * ASSUMED_SECONDS;
  }

  private hold(job: Gang<C>, reason: Waiting, overtaken?: number): void {
    for (const container of job)
      this.#plan.waiting.push({ container, ...reason, overtaken: overtaken ?? container.overtaken });
  }

  private place(job: Gang<C>) {
    return place(job, this.#slots, (option, peers) => groundFor(option, peers, this.#now) !== undefined);
  }

  /** The cores that a job which waits for GPUs leaves to spare are no gap, and are handed out in turn. */
  private isInGap(placements: readonly Placement<C, OccupiedSlot<R>>[]): boolean {
    const grounds = this.groundsOf(placements);
    return placements.some(
      ({ slot: { reservation }, container }, index) =>
        reservation && (grounds[index] !== 'clear' || container.gpu || !reservation.containers[0]?.gpu),
    );
  }

  private groundsOf(placements: readonly Placement<C, OccupiedSlot<R>>[]) {
    const peersOf = (index: number) =>
      placements.slice(0, index).filter(({ slot }) => slot === placements[index]?.slot);
    return placements.map((option, index) => groundFor(option, peersOf(index), this.#now));
  }

  private userOf([{ user }]: Gang<C>): UserState<C> {
    let state = this.#users.get(user);
    if (!state) {
      const account = this.accounts.get(user);
      state = { jobs: [], account, recent: account?.recent ?? 0, held: account?.held ?? NO_USE, reasons: new Map() };
      this.#users.set(user, state);
    }
    return state;
  }
}

export function useOf(placements: readonly { container: Needs; devices: readonly Device[] }[]): Use {
  return totalOf(
    placements.map(({ container: { millicores, ram }, devices }) => ({
      millicores,
      ram,
      milligpus: milligpusOf(devices),
      containers: 1,
    })),
  );
}
