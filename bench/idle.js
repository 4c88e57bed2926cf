import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { script, TestBerth } from '../test/support/berth.js';
import { cpuOf, ROLES, sum } from './cpu.js';

const WINDOW_SECONDS = 30;
const SETTLING_MS = 15_000;
const JOBS = 100;

function mebibytesOf(pid, field) {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]) / 1024;
}

function processesOf(berth) {
  const runner = berth.pid('runner');
  const logShim = readFileSync(`/proc/${runner}/task/${runner}/children`, 'utf8')
    .trim()
    .split(' ')
    .find((pid) => readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('berth log shim'));
  return { ...Object.fromEntries(ROLES.map((role) => [role, berth.pid(role)])), logShim };
}

/** For each process, its share of a core and its memory. `heap` is the least that it had of anonymous memory. */
async function measure(berth) {
  await sleep(SETTLING_MS);
  const parts = Object.entries(processesOf(berth)).map(([name, pid]) => ({ name, pid, cpu: cpuOf(pid), heaps: [] }));
  for (let seconds = 0; seconds < WINDOW_SECONDS; seconds += 5) {
    await sleep(5000);
    for (const { pid, heaps } of parts) heaps.push(mebibytesOf(pid, 'Pss_Anon'));
  }
  return parts.map(({ name, pid, cpu, heaps }) => ({
    name,
    percent: (100 * (cpuOf(pid) - cpu)) / 1000 / WINDOW_SECONDS,
    memory: mebibytesOf(pid, 'Pss'),
    heap: Math.min(...heaps),
  }));
}

async function measureWithMoreJobs(berth, first) {
  const { requests } = await berth.client.batches.submit(
    Array.from({ length: JOBS }, (_, n) => script(`echo ${first + n}; exec sleep 600`)),
  );
  for (const { uuid } of requests) for await (const _ of berth.client.logs(uuid, { follow: true })) break;
  return measure(berth);
}

function cpuRow(work, parts, limit) {
  const total = (field) => sum(parts.map((part) => part[field]));
  const shares = parts.slice(1).map(({ name, percent }) => `${name} ${percent.toFixed(1)}%`);
  return {
    work,
    measured: `${total('percent').toFixed(1)}% of a core (${shares.join(', ')}), ${Math.round(total('memory'))} MiB`,
    target: `under ${limit}%`,
    met: total('percent') < limit,
  };
}

/**
 * The first jobs also make Node compile code and enlarge its heaps, which happens once. So a job's cost is the growth
 * from one batch to the next, and the growth for the first batch is shown beside it.
 */
function memoryRow(work, measurements, isCounted, limit) {
  const [none, one, two] = measurements.map((parts) => sum(parts.filter(isCounted).map(({ heap }) => heap)));
  const [first, next] = [(one - none) / JOBS, (two - one) / JOBS];
  return {
    work: `${work}, from ${JOBS} to ${2 * JOBS} jobs`,
    measured: `${next.toFixed(2)} MiB (from none to ${JOBS}: ${first.toFixed(2)} MiB)`,
    ...(limit && { target: `under ${limit} MiB`, met: next < limit }),
  };
}

export default async function idle() {
  const berth = await new TestBerth({ settings: { runner_vcpus: 2 * JOBS, runner_ram: `${2 * JOBS}g` } }).up();
  try {
    const all = [await measure(berth), await measureWithMoreJobs(berth, 0), await measureWithMoreJobs(berth, JOBS)];
    return [
      cpuRow('Idle', all[0], 5),
      cpuRow(`With ${JOBS} sleeping jobs`, all[1], 12),
      memoryRow("A running job's memory in Berth", all, ({ name }) => name !== 'temporal', 1),
      memoryRow('The same in Temporal', all, ({ name }) => name === 'temporal'),
    ];
  } finally {
    await berth.dispose();
  }
}
