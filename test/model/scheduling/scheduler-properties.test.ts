import fc from 'fast-check';
import { expect, test } from 'vitest';
import { placeWhenIdle } from '../../../src/model/scheduling/placement.js';
import { costOf, NO_USE, quotaPassed } from '../../../src/model/scheduling/quota.js';
import { schedule, useOf } from '../../../src/model/scheduling/scheduler.js';
import { askUnder, effectiveLimits, sharingSchema } from '../../../src/model/sharing/limits.js';
import { GIB } from '../../../src/model/units.js';

const between = (min, max) => fc.integer({ min, max });
const limit = (max) => fc.oneof(fc.constant('unlimited'), between(1, max));
const jobs = fc.record({
  user: between(0, 2),
  cores: between(1, 8),
  gib: between(1, 8),
  gpus: fc.constantFrom(0, 0, 1, 1, 2),
  nodes: fc.constantFrom(1, 1, 1, 2, 3),
  priority: fc.constantFrom(100, 500, 500, 900),
  preemptible: fc.boolean(),
  arrives: between(0, 20),
  lasts: between(1, 6),
});
const worlds = fc.record({
  machines: fc.array(
    fc.record({
      cores: between(2, 16),
      gib: between(4, 16),
      gpus: fc.array(fc.constantFrom(142, 428, 1000), { maxLength: 4 }),
      away: between(0, 30),
    }),
    { minLength: 1, maxLength: 4 },
  ),
  users: fc.array(fc.record({ max_gpus: limit(3), max_cores: limit(16), max_containers: limit(4) }), {
    minLength: 3,
    maxLength: 3,
  }),
  jobs: fc.array(jobs, { minLength: 10, maxLength: 40 }),
});

/** Runs a cluster in ticks, checks every pass, and returns the tick at which each job ended. `more` adds arrivals. */
function simulate(world, ticks, more = () => []) {
  const runners = world.machines.map(({ cores, gib, gpus, away }, index) => ({
    ...{
      name: `r${index}`,
      away,
      capacity: { millicores: cores * 1000, ram: gib * GIB },
      scratch: 0,
      features: [],
      partitions: [],
    },
    ...{
      suspect: false,
      holds: new Set(),
      gpus: gpus.map((milligpus, place) => ({ uuid: `${index}:${place}`, milligpus, profile: null })),
    },
  }));
  const limits = world.users.map((defaults) => effectiveLimits(sharingSchema.parse({ defaults }), 'u', [], '').limits);
  const recent = [0, 0, 0];
  const ended = new Map();
  let [queue, running, count] = [[], [], 0];
  const heldBy = (user) => useOf(running.filter(({ container }) => container.user === user));

  function submit(job) {
    const id = String(++count).padStart(6, '0');
    const nodes = Array.from({ length: job.nodes }, (_, rank) => ({
      ...{
        job,
        uuid: `${id}/${rank}`,
        created_at: id,
        user: job.user,
        priority: job.priority,
        overtaken: 0,
        contents: [],
      },
      ...{ millicores: job.cores * 1000, ram: job.gib * GIB, scratch: 0, features: [], partitions: [] },
      ...{
        gpu: askUnder(limits[job.user], job.gpus ? { device_count: job.gpus } : null),
        gang: job.nodes > 1 ? id : null,
        node_count: job.nodes,
      },
      shape: job.nodes > 1 ? `${id}/${rank}` : `${job.cores} ${job.gib} ${job.gpus}`,
    }));
    const placements = placeWhenIdle(nodes, runners);
    if (placements && !quotaPassed(limits[job.user], NO_USE, useOf(placements))) queue.push(...nodes);
    else ended.set(job, 'refused');
  }

  for (let tick = 0; tick < ticks && !world.jobs.every((job) => ended.has(job)); tick += 1) {
    for (const job of [...world.jobs.filter(({ arrives }) => arrives === tick), ...more(tick)]) submit(job);
    const leaving = running.filter(({ until }) => until <= tick);
    running = running.filter((place) => !leaving.includes(place));
    for (const job of new Set(leaving.filter(({ stopping }) => stopping).map(({ container }) => container.job)))
      submit(job);
    for (const { container, stopping } of leaving) if (!stopping) ended.set(container.job, tick);

    const on = (runner) => running.filter((place) => place.runner.name === runner.name);
    const states = runners.map((runner) => ({
      ...runner,
      closed: runner.away === tick ? 'away' : null,
      booked: useOf(on(runner)),
      freeGpus: runner.gpus.filter((device) => !running.some(({ devices }) => devices.includes(device))),
    }));
    const accounts = new Map(
      limits.map((own, user) => [user, { limits: own, held: heldBy(user), recent: recent[user] }]),
    );
    const evictable = running
      .filter(({ container }) => container.job.preemptible)
      .map(({ container, runner, devices, stopping }) => ({
        ...container,
        runner: runner.name,
        gpu_uuids: devices.map(({ uuid }) => uuid),
        stopping,
      }));
    const { placements, waiting, preemptions } = schedule(queue, states, accounts, evictable);

    expect(placements.length + waiting.length).toBe(queue.length);
    for (const victim of preemptions) {
      expect(queue.some(({ priority }) => priority > victim.priority)).toBe(true);
      for (const place of running)
        if (place.container.job === victim.job) Object.assign(place, { stopping: true, until: tick + 1 });
    }
    queue = waiting.map(({ container, overtaken }) => ({ ...container, overtaken }));
    running.push(
      ...placements.map((place) => ({ ...place, stopping: false, until: tick + place.container.job.lasts })),
    );
    const devices = running.flatMap((place) => place.devices);
    const faults = [
      new Set(devices).size < devices.length && 'a device is held twice',
      placements.some(({ runner }) => runner.closed) && 'a closed runner got work',
      placements.some(({ container }) => container.gang && queue.some(({ gang }) => gang === container.gang)) &&
        'a group was split',
      runners.some((runner) => ['millicores', 'ram'].some((key) => useOf(on(runner))[key] > runner.capacity[key])) &&
        'overcommit',
      limits.some((own, user) => quotaPassed(own, NO_USE, heldBy(user))) && 'a quota was passed',
    ];
    expect(faults.filter(Boolean)).toEqual([]);
    for (const user of recent.keys()) recent[user] = recent[user] * 0.99 + costOf(heldBy(user)) * 60;
  }
  return ended;
}

test('no overcommit, no quota passed, and every job that was accepted ends', () => {
  const property = fc.property(worlds, (world) => {
    const ended = simulate(world, 400);
    expect(world.jobs.filter((job) => !ended.has(job))).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('an endless stream of small jobs starves nothing of its own priority or above', () => {
  const property = fc.property(worlds, between(0, 2), (world, user) => {
    const small = () => ({ user, cores: 1, gib: 1, gpus: 0, nodes: 1, priority: 500, preemptible: false, lasts: 3 });
    const few = { ...world, jobs: world.jobs.slice(0, 8) };
    const ended = simulate(few, 400, () => [small()]);
    expect(few.jobs.filter((job) => job.priority >= 500 && !ended.has(job))).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
