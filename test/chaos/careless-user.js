// One user who makes every known mistake at once, and a check of what that does to another user.
import { setTimeout as sleep } from 'node:timers/promises';
import { script } from '../support/berth.js';
import { JOB_TIMEOUT_MS, persistently } from './retry.js';

const LARGE_FILTERS = 45;
const CALL_PAUSE_MS = 100;
const EMPTY_BLOCK = 'd41d8cd98f00b204e9800998ecf8427e+0';
/** The runners' scratch disks are small, so it writes about 4 MB a second, and at most 200 MB. */
const FILL_DISK = 'for _ in $(seq 200); do head -c 1000000 /dev/zero >> /out/junk; sleep 0.25; done';

const ended = (client, { uuid }) => client.wait(uuid, { signal: AbortSignal.timeout(JOB_TIMEOUT_MS) });
const filters = [['command', 'contains', Array.from({ length: 1500 }, (_, n) => String(n))]];

/** Each is made with the careless user's client, and returns a complaint or nothing. A clear refusal is fine. */
const MISTAKES = {
  async 'large filters'(client) {
    const submit = (n) => client.submit(script(`echo ${n}`, { filters, only_existing: true }));
    const requests = await Promise.all(Array.from({ length: LARGE_FILTERS }, (_, n) => submit(n)));
    await Promise.all(requests.map((request) => ended(client, request)));
  },
  async 'a search with a large filter'(client) {
    await client.listRequests({ filters });
  },
  async 'a mount over /dev'(client) {
    const mounts = { '/dev': { kind: 'collection', portable_data_hash: EMPTY_BLOCK } };
    const jobs = [1, 2, 3].map((n) => script(`echo ${n}`, { mounts, priority: 600 }));
    const { requests } = await client.batches.submit(jobs);
    const results = await Promise.all(requests.map((request) => ended(client, request)));
    const kinds = results.flatMap(({ attempts }) => attempts.map(({ failure }) => failure?.kind));
    if (kinds.includes('set_aside')) return 'set a runner aside';
  },
  async 'filling a disk'(client) {
    const request = script(FILL_DISK, { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out', priority: 700 });
    const { failure, attempts } = await ended(client, await client.submit(request));
    if (failure?.kind !== 'capacity' || attempts.length !== 1)
      return `ended with "${failure?.message}" after ${attempts.length} attempts`;
  },
};

/**
 * Makes the mistakes beside a sweep, while the `other` user keeps calling and submits one job. No fault may strike
 * meanwhile. The sweep stays queued until `finish`.
 */
export async function makeMistakes({ careless, other, sweep }) {
  const broken = [];
  let [slowestCallMs, isOver] = [0, false];
  async function keepCalling() {
    for (; !isOver; await sleep(CALL_PAUSE_MS)) {
      const began = performance.now();
      await other.listRequests({ limit: 10, count: 'none' });
      slowestCallMs = Math.max(slowestCallMs, Math.round(performance.now() - began));
    }
  }
  async function sweepBesideOneJob() {
    const batch = await careless.batches.submit(Array.from({ length: sweep }, (_, n) => script(`sleep 1; echo ${n}`)));
    const job = await ended(other, await other.submit(script('echo beside the sweep')));
    const unfinished = [
      ['batch_uuid', '=', batch.uuid],
      ['state', '=', 'Committed'],
    ];
    const { items_available: left } = await careless.listRequests({ filters: unfinished, limit: 0 });
    if (job.outcome !== 'succeeded' || left < sweep / 2)
      broken.push(`another user's job ended ${job.outcome}, with ${left} of the sweep's ${sweep} left`);
    return { batch, startedAfterMs: Date.parse(job.attempts[0]?.started_at) - Date.parse(job.created_at) };
  }
  const mistakes = Object.entries(MISTAKES).map(async ([name, make]) => {
    const complaint = await make(careless).catch((error) => (error.status < 500 ? undefined : error.message));
    if (complaint) broken.push(`the careless user's ${name}: ${complaint}`);
  });

  const calling = keepCalling();
  const [{ batch, startedAfterMs }] = await Promise.all([sweepBesideOneJob(), ...mistakes]).finally(() => {
    isOver = true;
  });
  await calling;
  return {
    broken,
    figures: { slowestCallMs, startedAfterMs },
    finish: () => persistently(() => careless.batches.steer(batch.uuid, 'kill')),
  };
}
