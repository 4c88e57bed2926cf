import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { script, TestBerth } from '../test/support/berth.js';

const ROLES = ['supervisor', 'temporal', 'control', 'runner'];
const TICKS_PER_SECOND = 100;
const WINDOW_SECONDS = 30;
const SETTLING_MS = 15_000;

const ticksOf = (pid) =>
  readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/.*\) /s, '')
    .split(' ')
    .slice(11, 13)
    .reduce((sum, ticks) => sum + Number(ticks), 0);
const mebibytesOf = (pid) => Number(/Pss:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]) / 1024;
const sum = (values) => values.reduce((a, b) => a + b, 0);

async function measure(berth, work, limit) {
  const keepers = berth
    .scratchFolders()
    .map((uuid) => JSON.parse(berth.read(`home/runner/jobs/${uuid}/keeper.json`)).pid);
  const groups = { ...Object.fromEntries(ROLES.map((role) => [role, [berth.pid(role)]])), keepers };
  const ticks = () => Object.values(groups).map((pids) => sum(pids.map(ticksOf)));
  await sleep(SETTLING_MS);
  const before = ticks();
  await sleep(WINDOW_SECONDS * 1000);
  const percents = ticks().map((after, at) => (100 * (after - before[at])) / TICKS_PER_SECOND / WINDOW_SECONDS);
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
