// Runs a trace through the scheduling pass that the control process runs, with the records that it reads kept in
// memory. That is many times quicker than on-database.js, and a test holds the two to the same start for every job.
import { forecast, planFor } from '../../dist/model/scheduling/forecast.js';
import { lengthClassOf, programOf, REMEMBERED_RUNS, runLengthOf } from '../../dist/model/scheduling/lengths.js';
import { readLimits } from '../../dist/model/scheduling/queue-groups.js';
import { accrued, costOf, decayed, NO_USE, totalOf } from '../../dist/model/scheduling/quota.js';
import { effectiveLimits, NO_POLICY } from '../../dist/model/sharing/limits.js';
import { timestamp } from '../../dist/model/time.js';
import { devicesOf, GIB, simulate } from './simulation.js';

const HALF_LIFE = NO_POLICY.fair_share_half_life;
const { limits } = effectiveLimits(NO_POLICY, '', [], '');

export function inMemory({ machines, jobs }) {
  const runners = machines.map((machine, number) => {
    const gpus = devicesOf(machine, number);
    return {
      ...{ name: `r${number}`, capacity: { millicores: machine.cores * 1000, ram: machine.gib * GIB }, gpus },
      ...{ booked: { millicores: 0, ram: 0 }, freeGpus: gpus, scratch: 0, features: [], partitions: [] },
      ...{ closed: null, suspect: false, holds: new Set() },
    };
  });
  const [groups, holders, pastRuns, users] = [new Map(), new Map(), new Map(), new Map()];
  const lengthOf = ({ ownLimit, likeness }) => runLengthOf(ownLimit, null, pastRuns.get(likeness) ?? []);

  /** A user's account, with the use up to this time counted. */
  function accountOf(user, at) {
    const account = users.get(user) ?? { limits, held: NO_USE, recent: 0, countedAt: at };
    const { recent, countedAt, held } = account;
    account.recent = decayed(recent, countedAt, at, HALF_LIFE) + accrued(costOf(held), countedAt, at, HALF_LIFE);
    account.countedAt = at;
    users.set(user, account);
    return account;
  }

  function book(holder, sign, now) {
    const { millicores, ram, milligpus, gpu_uuids } = holder;
    const change = { millicores: sign * millicores, ram: sign * ram, milligpus: sign * milligpus, containers: sign };
    const account = accountOf(holder.user, timestamp(now));
    account.held = totalOf([account.held, change]);
    const runner = runners.find(({ name }) => name === holder.runner);
    runner.booked = totalOf([{ ...NO_USE, ...runner.booked }, change]);
    runner.freeGpus = runner.gpus.filter((gpu) =>
      gpu_uuids.includes(gpu.uuid) ? sign < 0 : runner.freeGpus.includes(gpu),
    );
  }

  function stateAt(now, perGroup) {
    const queue = [...groups.values()].flatMap((group) => group.slice(0, perGroup));
    const [running, at] = [[...holders.values()], timestamp(now)];
    for (const container of [...queue, ...running]) container.length = lengthOf(container);
    const accounts = new Map([...new Set(queue.map(({ user }) => user))].map((user) => [user, accountOf(user, at)]));
    return { now, queue, runners, accounts, holders: running };
  }

  function pass(now) {
    if (groups.size === 0) return [];
    const least = Math.min(...[...groups.values()].map(([first]) => first.millicores));
    const { placements, waiting } = planFor(stateAt(now, readLimits(runners, least).perGroup));
    for (const { container, kind, overtaken } of waiting) Object.assign(container, { waiting_kind: kind, overtaken });
    return placements.map(({ container, runner, devices, promoted }) => {
      const group = groups.get(container.shape);
      group.splice(group.indexOf(container), 1);
      if (group.length === 0) groups.delete(container.shape);
      const held = {
        runner: runner.name,
        gpu_uuids: devices.map(({ uuid }) => uuid),
        milligpus: devices.length * 1000,
      };
      holders.set(container.index, { ...container, ...held, startedAt: now });
      book(holders.get(container.index), 1, now);
      runner.holds.add('image');
      if (promoted) users.get(container.user).promotedAt = timestamp(now, 999_999);
      return container.index;
    });
  }

  let sameTime = { now: 0, count: 0 };
  return simulate(jobs, {
    submit(index, now) {
      const { user, program, cores, gib, gpus, limit } = jobs[index];
      const traits = { ownLimit: limit && limit * 1000, likeness: [user, programOf([program]), gpus, limit].join() };
      sameTime = { now, count: sameTime.now === now ? sameTime.count + 1 : 0 };
      const container = {
        ...{ ...traits, index, uuid: String(index), user, created_at: timestamp(now, sameTime.count), priority: 500 },
        ...{ millicores: cores * 1000, ram: gib * GIB, gpu: gpus ? { device_count: gpus } : null, scratch: 0 },
        ...{ features: [], partitions: [], contents: ['image'], overtaken: 0, gang: null, node_count: null },
        shape: [user, cores, gib, gpus, traits.ownLimit ?? lengthClassOf(lengthOf(traits).planned)].join(),
      };
      const [first] = groups.get(container.shape) ?? [];
      if (first) groups.get(container.shape).push(container);
      else groups.set(container.shape, [container]);
      if (!first?.waiting_kind) return pass(now);
      container.waiting_kind = first.waiting_kind;
      return [];
    },
    end(index, now) {
      const holder = holders.get(index);
      holders.delete(index);
      book(holder, -1, now);
      const runs = [...(pastRuns.get(holder.likeness) ?? []), now - holder.startedAt];
      if (!jobs[index].fails) pastRuns.set(holder.likeness, runs.slice(-REMEMBERED_RUNS));
      return pass(now);
    },
    expectedStart(index, now) {
      const steps = forecast(stateAt(now, 1000));
      for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value.get(String(index))?.at;
    },
  });
}
