import { setTimeout as sleep } from 'node:timers/promises';
import { CALLS_AT_ONCE } from '../dist/cli/batch-jobs.js';
import { mapInParallel } from '../dist/client/parallel.js';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { cpuOf, cpuOfMachine, ROLES, sum } from './cpu.js';
import { mustSucceed } from './latency.js';
import { compared, exec, median, race, rated, timed } from './measure.js';

const JOBS = Number(process.env.BULK_JOBS ?? 200);
const AT_ONCE = 4;
const ROUNDS = 3;
const REUSED = 1000;
/** The last workflows end after their jobs, and count towards the CPU. */
const SETTLING_MS = 2000;
const DOCKER_RUN = ['run', '--rm', '--network', 'none', IMAGE, 'true'];

const numbers = (count, first = 0) => Array.from({ length: count }, (_, n) => first + n);
const medians = (rounds) => rounds[0].map((_, at) => median(rounds.map((round) => round[at])));

export default async function throughput() {
  const berth = await new TestBerth({ settings: { runner_vcpus: AT_ONCE } }).up();
  const { client } = berth;
  async function sweep(ids, reused = false) {
    const { requests } = await client.batches.submit(
      ids.map((id) => ({ container_image: IMAGE, command: ['true'], environment: { ID: String(id) } })),
    );
    await mapInParallel(requests, CALLS_AT_ONCE, async ({ uuid }) => {
      const job = await client.wait(uuid);
      await mustSucceed(job);
      if (job.attempts[0].reused !== reused) throw new Error(`${uuid} was ${reused ? 'not ' : ''}reused`);
    });
  }
  /** The time, and then the milliseconds of CPU for each job: the machine's, and those of Berth's processes. */
  async function profile(work) {
    const used = () => [cpuOfMachine(), ...ROLES.map((role) => cpuOf(berth.pid(role)))];
    const before = used();
    const took = await timed(work);
    await sleep(SETTLING_MS);
    return [took, ...used().map((after, at) => Math.round((after - before[at]) / JOBS))];
  }
  try {
    await sweep(numbers(10, -10));
    const xargs = `seq ${JOBS} | xargs -P ${AT_ONCE} -n 1 docker ${DOCKER_RUN.join(' ')}`;
    const rounds = { berth: [], xargs: [] };
    for (const round of numbers(ROUNDS)) {
      rounds.berth.push(await profile(() => sweep(numbers(JOBS, round * JOBS))));
      rounds.xargs.push(await profile(() => exec('sh', ['-c', xargs])));
    }
    const { oneRun } = await race({ oneRun: () => exec('docker', DOCKER_RUN) }, { rounds: 15 });
    const computed = numbers(REUSED).map((n) => n % (ROUNDS * JOBS));
    const reuseTook = await timed(() => sweep(computed, true));

    const [took, all, ...own] = medians(rounds.berth);
    const [xargsTook, xargsAll] = medians(rounds.xargs);
    const parts = ROLES.map((role, at) => `${role} ${own[at]}`).slice(1);
    return [
      rated(
        `${JOBS} distinct trivial jobs, ${AT_ONCE} at once`,
        (1000 * JOBS) / took,
        '`xargs -P` over `docker run`',
        (1000 * JOBS) / xargsTook,
        'a second',
        1,
      ),
      {
        ...compared('CPU for each of those jobs', all, '`docker run`', xargsAll),
        measured: `${all} ms (${parts.join(', ')}, Docker and the rest ${all - sum(own)})`,
      },
      compared('A sweep of 1,000 that are all reused', reuseTook, 'one `docker run` for each', oneRun * REUSED, 0.02),
    ];
  } finally {
    await berth.dispose();
  }
}
