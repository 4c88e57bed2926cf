import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { cpuOf, cpuOfMachine, ROLES, sum } from './cpu.js';
import { mustSucceed } from './latency.js';
import { compared, exec, median, race, rated } from './measure.js';

const JOBS = 200;
const AT_ONCE = 4;

export default async function throughput() {
  const berth = await new TestBerth({ settings: { runner_vcpus: AT_ONCE } }).up();
  const { client } = berth;
  async function sweep(count, round) {
    const { requests } = await client.batches.submit(
      Array.from({ length: count }, (_, n) => ({
        container_image: IMAGE,
        command: ['true'],
        environment: { ID: `${round} ${n}` },
      })),
    );
    for (const { uuid } of requests) await mustSucceed(client.wait(uuid));
  }
  try {
    await sweep(10, 'warm');
    const xargs = () =>
      exec('sh', ['-c', `seq ${JOBS} | xargs -P ${AT_ONCE} -n 1 docker run --rm --network none ${IMAGE} true`]);
    const cpu = { berth: [], xargs: [] };
    const profiled = (name, work) => async (round) => {
      const used = () => [cpuOfMachine(), ...ROLES.map((role) => cpuOf(berth.pid(role)))];
      const before = used();
      await work(round);
      cpu[name].push(used().map((after, at) => Math.round((after - before[at]) / JOBS)));
    };
    const took = await race(
      { berth: profiled('berth', (round) => sweep(JOBS, round)), xargs: profiled('xargs', xargs) },
      { rounds: 3, settle: () => sleep(2000) },
    );
    const medians = (rounds) => rounds[0].map((_, at) => median(rounds.map((round) => round[at])));
    const [all, ...own] = medians(cpu.berth);
    const parts = ROLES.map((role, at) => `${role} ${own[at]}`).slice(1);
    return [
      rated(
        `${JOBS} distinct trivial jobs, ${AT_ONCE} at once`,
        (1000 * JOBS) / took.berth,
        '`xargs -P` over `docker run`',
        (1000 * JOBS) / took.xargs,
        'a second',
        1,
      ),
      {
        ...compared('CPU for each of those jobs', all, '`docker run`', medians(cpu.xargs)[0]),
        measured: `${all} ms (${parts.join(', ')}, Docker and the rest ${all - sum(own)})`,
      },
    ];
  } finally {
    await berth.dispose();
  }
}
