import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { script, TestBerth } from '../test/support/berth.js';
import { cpuOf, ROLES, sum } from './cpu.js';

const WINDOW_SECONDS = 30;
const SETTLING_MS = 15_000;

const mebibytesOf = (pid) => Number(/Pss:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]) / 1024;

async function measure(berth, work, limit) {
  const runner = berth.pid('runner');
  const logShim = readFileSync(`/proc/${runner}/task/${runner}/children`, 'utf8')
    .trim()
    .split(' ')
    .filter((pid) => readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('berth log shim'));
  const groups = { ...Object.fromEntries(ROLES.map((role) => [role, [berth.pid(role)]])), logShim };
  const used = () => Object.values(groups).map((pids) => sum(pids.map(cpuOf)));
  await sleep(SETTLING_MS);
  const before = used();
  await sleep(WINDOW_SECONDS * 1000);
  const percents = used().map((after, at) => (100 * (after - before[at])) / 1000 / WINDOW_SECONDS);
  const parts = Object.keys(groups).map((name, at) => `${name} ${percents[at].toFixed(1)}%`);
  const memory = Math.round(sum(Object.values(groups).flat().map(mebibytesOf)));
  return {
    work,
    measured: `${sum(percents).toFixed(1)}% of a core (${parts.slice(1).join(', ')}), ${memory} MiB`,
    target: `under ${limit}%`,
    met: sum(percents) < limit,
  };
}

export default async function idle() {
  const berth = await new TestBerth({ settings: { runner_vcpus: 100, runner_ram: '100g' } }).up();
  try {
    const empty = await measure(berth, 'Idle', 5);
    const { requests } = await berth.client.batches.submit(
      Array.from({ length: 100 }, (_, n) => script(`echo ${n}; exec sleep 600`)),
    );
    for (const { uuid } of requests) for await (const _ of berth.client.logs(uuid, { follow: true })) break;
    return [empty, await measure(berth, 'With 100 sleeping jobs', 12)];
  } finally {
    await berth.dispose();
  }
}
