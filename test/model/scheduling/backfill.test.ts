import { describe, expect, test } from 'vitest';
import { LONG_WAIT_MS, MANY_JOBS } from '../../../src/model/scheduling/aging.js';
import { forecast, planFor } from '../../../src/model/scheduling/forecast.js';
import { withGpuShare } from '../../../src/model/scheduling/gpu-share.js';
import { programOf, runLengthOf } from '../../../src/model/scheduling/lengths.js';
import { MAX_OVERTAKES } from '../../../src/model/scheduling/placement.js';
import { NO_USE } from '../../../src/model/scheduling/quota.js';
import { smallerAsks } from '../../../src/model/scheduling/smaller-ask.js';
import { effectiveLimits, NO_POLICY } from '../../../src/model/sharing/limits.js';
import { timestamp } from '../../../src/model/time.js';
import { GIB } from '../../../src/model/units.js';

const HOUR = 3600_000;
const NOW = Date.UTC(2030, 0, 10);
const { limits } = effectiveLimits(NO_POLICY, '', [], '');

const length = ({ limit, usually }) => runLengthOf(limit ? limit * HOUR : null, null, usually ? [usually * HOUR] : []);
let arrivals = 0;
const job = (uuid, { cores = 1, gib = 1, gpus = 0, limit, usually, waited = 0, ...fields } = {}) => ({
  ...{ uuid, shape: uuid, user: 'u', priority: 500, created_at: timestamp(NOW - waited - 1, arrivals++), overtaken: 0 },
  ...{ millicores: cores * 1000, ram: gib * GIB, gpu: gpus ? { device_count: gpus } : null, scratch: 0 },
  ...{ features: [], partitions: [], contents: [], gang: null, node_count: null, length: length({ limit, usually }) },
  ...fields,
});
const gang = (name, count, fields) =>
  Array.from({ length: count }, (_, rank) => job(`${name}${rank}`, { ...fields, gang: name, node_count: count }));

/** Each runner has 8 cores, 8 GiB and `gpus` cards, and is given as the list of what runs on it. */
function cluster(running, queue, { gpus = 0, accounts = {} } = {}) {
  const holders = [];
  const runners = Object.entries(running).map(([name, jobs]) => {
    const devices = Array.from({ length: gpus }, (_, n) => ({ uuid: `${name}:${n}`, milligpus: 1000, profile: null }));
    const freeGpus = [...devices];
    const booked = { millicores: 0, ram: 0 };
    for (const { cores = 1, gib = 1, gpus = 0, limit, usually, ran = 0, evictable } of jobs) {
      const gpu_uuids = freeGpus.splice(0, gpus).map(({ uuid }) => uuid);
      const held = {
        uuid: `${name}/${holders.length}`,
        runner: name,
        millicores: cores * 1000,
        ram: gib * GIB,
        gpu_uuids,
      };
      holders.push({
        ...{ ...held, user: 'other', milligpus: gpus * 1000, startedAt: NOW - ran * HOUR },
        length: length({ limit, usually }),
        evictable: evictable && { ...held, priority: 500, created_at: '', stopping: false, ...evictable },
      });
      booked.millicores += held.millicores;
      booked.ram += held.ram;
    }
    return {
      ...{ name, capacity: { millicores: 8000, ram: 8 * GIB }, booked, gpus: devices, freeGpus, scratch: 0 },
      ...{ features: [`name:${name}`], partitions: [], closed: null, suspect: false, holds: new Set() },
    };
  });
  const known = Object.entries(accounts).map(([user, own]) => [user, { limits, held: NO_USE, recent: 0, ...own }]);
  return { now: NOW, queue, runners, holders, accounts: new Map(known) };
}
const started = (...state) => planFor(cluster(...state)).placements.map(({ container }) => container.uuid);
function finish(steps) {
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}

describe('a job that would take what the first waits for', () => {
  test.each([
    ['cores', { cores: 6 }, { cores: 8 }, {}],
    ['memory', { gib: 6 }, { gib: 8 }, {}],
    ['GPUs', { gpus: 3 }, { gpus: 4 }, { gpus: 1 }],
  ])('(%s) passes if it ends in time, whatever its priority and however many have passed', (_, held, first, small) => {
    const passes = (limit) =>
      started(
        { r: [{ ...held, limit: 3, ran: 1 }] },
        [job('first', { ...first, overtaken: MAX_OVERTAKES }), job('small', { ...small, limit, priority: 1 })],
        { gpus: 4 },
      );
    expect([passes(2), passes(2.01)]).toEqual([['small'], []]);
  });

  test('passes for any length if the first leaves enough, but only as many as it leaves', () => {
    const queue = [job('first', { cores: 7 }), job('a', { limit: 99 }), job('b', { limit: 99 })];
    expect(started({ r: [{ cores: 4, limit: 1 }] }, queue)).toEqual(['a']);
  });

  test('the shortest fills the gap, also from behind longer ones of its group', () => {
    const queue = [job('first', { cores: 8 }), ...[9, 2, 1].map((limit) => job(`${limit}h`, { limit, shape: 'same' }))];
    expect(started({ r: [{ cores: 7, limit: 3 }] }, queue)).toEqual(['1h']);
  });

  test('may use an idle runner until all the nodes of the first have room', () => {
    const passes = (limit) =>
      started({ r: [], s: [{ cores: 8, limit: 2 }] }, [...gang('g', 2, { cores: 8 }), job('small', { limit })]);
    expect([passes(2), passes(3)]).toEqual([['small'], []]);
  });

  test('is kept off the runner that comes free first, and off no other', () => {
    const running = { late: [{ cores: 4, limit: 9 }], soon: [{ cores: 7, limit: 1 }] };
    const plan = planFor(
      cluster(running, [job('first', { cores: 8 }), job('second', { cores: 8 }), job('long', { limit: 99 })]),
    );
    expect(plan.reservations).toEqual([{ job: 'first', runner: 'soon', at: NOW + HOUR }]);
    expect(plan.placements.map(({ runner }) => runner.name)).toEqual(['late']);
  });

  test('of a lower priority takes nothing that the second in line waits for either', () => {
    const running = { late: [{ cores: 4, limit: 9 }], soon: [{ cores: 7, limit: 1 }] };
    const queue = [job('first', { cores: 8 }), job('second', { cores: 8 }), job('long', { limit: 99, priority: 1 })];
    expect(started(running, queue)).toEqual([]);
  });
});

describe('without time limits', () => {
  const queue = (small, overtaken = MAX_OVERTAKES) => [job('first', { cores: 8, overtaken }), job('small', small)];

  test('like jobs say how long a job takes', () => {
    const running = { r: [{ cores: 4, usually: 3, ran: 1 }] };
    expect([1, 3].map((usually) => started(running, queue({ usually }, 0)))).toEqual([['small'], []]);
  });

  test.each([
    ['the running job', {}, { limit: 1 }],
    ['a running job that has outrun its prediction', { usually: 1, ran: 2 }, { limit: 1 }],
    ['the passing job', { limit: 5 }, {}],
  ])('only a few may overtake if nothing is known of %s', (_, held, small) => {
    const running = { r: [{ cores: 4, ...held }] };
    expect(planFor(cluster(running, queue(small, 0)))).toMatchObject({ placements: [{}], waiting: [{ overtaken: 1 }] });
    expect(started(running, queue(small))).toEqual([]);
  });

  test("the policy's limit caps a prediction, and stands in for a missing one", () => {
    expect([[], [2, 4], [20]].map((past) => runLengthOf(null, 10, past).planned)).toEqual([10, 4, 10]);
  });

  test.each([
    [['python', '-u', 'train.py', '--lr', '0.1', 'a.csv'], 'python train.py'],
    [['sh', '-c', 'cd /w && python3 eval.py x'], 'sh cd /w && python eval.py'],
    [['sleep', '600'], 'sleep '],
  ])('%j is the program %j', (command, program) => {
    expect(programOf(command)).toBe(program);
  });
});

describe('a preemptible job', () => {
  const filler = (passed) => ({ evictable: { passed } });

  test('fills any gap, on condition that it makes way', () => {
    const queue = [
      job('first', { cores: 8, overtaken: MAX_OVERTAKES }),
      job('filler', { preemptible: true, priority: 1 }),
    ];
    for (const held of [{ limit: 1 }, {}])
      expect(planFor(cluster({ r: [held] }, queue)).placements).toMatchObject([{ passed: 'first' }]);
  });

  test('makes way only when the reservation falls due, and then no other fills in', () => {
    const queue = [job('first', { cores: 8, preemptible: true }), job('next', { preemptible: true })];
    const early = planFor(cluster({ r: [{ limit: 1 }, filler('first')] }, queue));
    expect([early.preemptions, early.reservations[0].at]).toEqual([[], NOW + HOUR]);
    expect(planFor(cluster({ r: [filler('first')] }, queue))).toMatchObject({
      preemptions: [{ uuid: 'r/0' }],
      placements: [],
    });
  });

  test('makes way for nodes that share its runner', () => {
    const { preemptions } = planFor(cluster({ r: [filler('g')] }, gang('g', 2, { cores: 4 })));
    expect(preemptions).toHaveLength(1);
  });

  test('is left alone by its equals if it filled no gap, or if they are preemptible too', () => {
    for (const [passed, preemptible] of [
      [null, false],
      ['gone', true],
    ])
      expect(planFor(cluster({ r: [filler(passed)] }, [job('a', { cores: 8, preemptible })])).preemptions).toEqual([]);
  });
});

describe('after a long wait', () => {
  const old = (uuid, waited = LONG_WAIT_MS) =>
    job(uuid, { cores: 8, user: 'heavy', waited, waiting_kind: 'resources' });
  const accounts = (promotedAt?) => ({ accounts: { heavy: { recent: 1e9, promotedAt }, u: {} } });

  test('a job goes before a lighter user and a higher priority', () => {
    const first = (waited) =>
      started({ r: [] }, [old('old', waited), job('new', { cores: 8, priority: 900 })], accounts());
    expect([first(LONG_WAIT_MS - HOUR), first(LONG_WAIT_MS)]).toEqual([['new'], ['old']]);
  });

  test('a sweep takes turns with those that it has passed', () => {
    const sweep = Array.from({ length: MANY_JOBS }, (_, n) => old(`sweep${n}`));
    const queue = [...sweep, job('light', { cores: 8, waited: HOUR, waiting_kind: 'resources' })];
    const next = (hoursAgo) => started({ r: [] }, queue, accounts(timestamp(NOW - hoursAgo * HOUR)));
    expect([next(2), next(0.5)]).toEqual([['sweep0'], ['light']]);
  });
});

describe('packing', () => {
  const where = (running, fields) =>
    planFor(cluster(running, [job('a', fields)], { gpus: 4 })).placements[0].runner.name;

  test('puts a hungry job where it leaves no GPU without cores or memory', () => {
    const running = { idle: [{ cores: 2, gib: 2 }], frugal: [{ gpus: 3 }] };
    for (const ask of [{ cores: 5 }, { gib: 5 }, { cores: 5, gpus: 1 }]) expect(where(running, ask)).toBe('frugal');
  });

  test('keeps a whole machine free for a job that needs all its GPUs', () => {
    expect(where({ idle: [], used: [{ gpus: 1 }] }, { gpus: 1 })).toBe('used');
  });

  test("a GPU job's share is that of the smallest machine, within its user's quota", () => {
    const { runners } = cluster({ r: [], s: [] }, [], { gpus: 4 });
    runners[1].capacity = { millicores: 32_000, ram: 4 * GIB };
    const share = (own) =>
      withGpuShare({ vcpus: 1, ram: GIB }, job('a', { gpus: 2 }), runners, { ...limits, ...own }, 1);
    expect([share({}), share({ max_cores: 3 })]).toEqual([
      { vcpus: 4, ram: 2 * GIB },
      { vcpus: 3, ram: 2 * GIB },
    ]);
  });
});

describe('the outlook', () => {
  test('follows the scheduler through the ends that are expected, and no further', () => {
    const queue = [
      job('a', { cores: 8, limit: 9, usually: 2 }),
      job('b', { cores: 8 }),
      job('c', { cores: 8 }),
      job('gap', { limit: 1 }),
    ];
    const starts = finish(forecast(cluster({ r: [{ cores: 4, limit: 4, ran: 1 }] }, queue)));
    expect([...starts].map(([uuid, { place, at }]) => [place, uuid, at && (at - NOW) / HOUR])).toEqual([
      [1, 'gap', 0],
      [2, 'a', 3],
      [3, 'b', 5],
      [4, 'c', null],
    ]);
  });

  test('names the smaller asks that would really start', () => {
    const asks = (running, queue) => finish(smallerAsks(cluster(running, queue, { gpus: 4 }), queue.at(-1)));
    const running = { r: [{ cores: 5, gib: 6, gpus: 3, limit: 2 }] };
    expect(asks(running, [job('a', { cores: 4, gib: 4, gpus: 2 })])).toEqual(['--gpus 1 --cpus 3 -m 2g']);
    expect(asks(running, [job('first', { gpus: 4 }), job('a', { gpus: 1, limit: 5 })])).toEqual([
      '--timeout 119m',
      '--preemptible',
    ]);
    expect(asks({ r: [{ gpus: 4 }] }, [job('a', { gpus: 1 })])).toEqual([]);
  });
});
