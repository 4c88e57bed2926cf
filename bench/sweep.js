import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { bounded, timed } from './measure.js';

const JOBS = Number(process.env.SWEEP_JOBS ?? 10_000);
const CORES = 4;
const JOB_SECONDS = 3;
const WATCHED_MS = 30_000;

const job = (command, id) => ({ container_image: IMAGE, command, environment: { ID: `${id}` } });

/** Calls the API every 50 ms. `slowest()` is the longest call since it was last asked. */
function keepCalling(client) {
  let [longest, isOver] = [0, false];
  const calling = (async () => {
    for (; !isOver; await sleep(50)) {
      const took = await timed(() => client.listRequests({ limit: 1, count: 'none' }));
      longest = Math.max(longest, took);
    }
  })();
  return {
    slowest() {
      const took = longest;
      longest = 0;
      return took;
    },
    stop() {
      isOver = true;
      return calling;
    },
  };
}

/** The milliseconds from a job's submit to its start. */
async function timeToStart(client, id) {
  const submittedAt = Date.now();
  const { uuid } = await client.submit(job(['true'], id));
  await mustSucceed(client.wait(uuid));
  return Date.parse((await client.show(uuid)).container.started_at) - submittedAt;
}

/** The share of the sweep's cores that ran one of its commands, between two times. */
function busyShare(requests, from, to) {
  const spans = requests.flatMap(({ attempts }) => attempts.filter(({ started_at }) => started_at));
  const busy = spans.map(({ started_at, finished_at }) => {
    const end = Math.min(finished_at ? Date.parse(finished_at) : to, to);
    return Math.max(end - Math.max(Date.parse(started_at), from), 0);
  });
  return busy.reduce((total, ms) => total + ms, 0) / (CORES * (to - from));
}

export default async function sweep() {
  // A quota keeps one core from the sweep, so that the other user's job always has room.
  const berth = new TestBerth({ settings: { runner_vcpus: CORES + 1 } });
  berth.env.BERTH_POLICY = berth.path('policy.yaml');
  writeFileSync(berth.env.BERTH_POLICY, `users: { alice: { max_cores: ${CORES} } }`);
  await berth.up();
  try {
    const { client: alice, token } = await berth.addUser('alice');
    const { client: bob } = await berth.addUser('bob');
    const asAlice = (...args) => berth.ok(args, { env: { BERTH_TOKEN: token } });
    await timeToStart(bob, 'warm');
    const alone = await timeToStart(bob, 'alone');

    // The sweep comes from a process of its own, so that its JSON does not delay the other user's client.
    const calls = keepCalling(bob);
    const submittedAt = Date.now();
    const submitting = timed(() =>
      asAlice('sweep', '-d', '--name', 'big', '--values', `N=1..${JOBS}`, IMAGE, 'sleep', `${JOB_SECONDS}`),
    );
    const waits = [];
    for (let round = 0; Date.now() < submittedAt + WATCHED_MS; round += 1, await sleep(1000))
      waits.push(await timeToStart(bob, round));
    const [submit, watchedUntil] = [await submitting, Date.now()];
    const show = await timed(() => asAlice('show', 'big'));
    const whileRunning = calls.slowest();
    const cancel = await timed(() => asAlice('cancel', 'big'));
    waits.push(await timeToStart(bob, 'after the cancel'));
    await calls.stop();

    const { requests } = await alice.batches.show('big');
    const starts = requests.flatMap(({ attempts }) => attempts.flatMap(({ started_at }) => started_at ?? []));
    const firstAt = Date.parse(starts.sort()[0]);
    const busy = busyShare(requests, firstAt, watchedUntil);
    const size = JOBS.toLocaleString('en');
    return [
      bounded(`\`berth sweep\` of ${size}, to the start of its first job`, firstAt - submittedAt, 3000),
      {
        ...bounded(
          `Another user's job meanwhile, submit to start, the slowest of ${waits.length}`,
          Math.max(...waits),
          2000,
        ),
        baseline: `with no sweep: ${alone} ms`,
      },
      bounded("That user's slowest call, while the sweep is stored, run and shown", whileRunning, 1000),
      bounded('The same, while it is cancelled', calls.slowest(), 1000),
      {
        work: `The sweep's ${CORES} cores, in its first 30 s of \`sleep ${JOB_SECONDS}\``,
        measured: `${Math.round(100 * busy)}% busy`,
        target: 'at least 80%',
        met: busy >= 0.8,
      },
      {
        work: '`berth sweep -d`, `show` and `cancel` of it',
        measured: `${[submit, show, cancel].map(Math.round).join(', ')} ms`,
      },
    ];
  } finally {
    await berth.dispose();
  }
}
