import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { exec, race, rated } from './measure.js';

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
    const took = await race({ berth: (round) => sweep(JOBS, round), xargs }, { rounds: 1, settle: () => sleep(2000) });
    return [
      rated(
        `${JOBS} distinct trivial jobs, ${AT_ONCE} at once`,
        (1000 * JOBS) / took.berth,
        '`xargs -P` over `docker run`',
        (1000 * JOBS) / took.xargs,
        'a second',
        1,
      ),
    ];
  } finally {
    await berth.dispose();
  }
}
