import { setTimeout as sleep } from 'node:timers/promises';
import { script, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { bounded, compared, race } from './measure.js';
import { groupIntoSweeps, seedRecords } from './seed.js';

const JOB = script('echo result > /out/f', { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' });

async function berthWith(count) {
  const berth = await new TestBerth().up();
  // Not an admin, since a user's lists have the permission checks to pay for.
  const { client, token } = await berth.addUser('user');
  const job = await client.run(JOB);
  await berth.ok(['down']);
  seedRecords(berth, job, count);
  await berth.up();
  return { berth, client, token, count };
}

/** The dashboard's list, first of single jobs, and then with most of the jobs in a few sweeps. */
async function jobList(few, many) {
  async function row(work, query, target) {
    const page = (side) => async () => {
      const { status } = await side.berth.api('GET', `/berth/v1/job_list?${query}`, undefined, side.token);
      if (status !== 200) throw new Error(`the job list answered with status ${status}`);
    };
    const took = await race({ few: page(few), many: page(many) }, { rounds: 15, warmUp: 3 });
    return compared(work, took.many, 'with 1,000', took.few, target);
  }
  const single = await row("The dashboard's list, with 100,000 jobs", '', 1.5);
  for (const { berth, count } of [few, many]) {
    await berth.ok(['down']);
    groupIntoSweeps(berth, 9, count / 10);
    await berth.up();
  }
  return [
    single,
    await row('The same, with 90,000 of them in nine sweeps', ''),
    await row('A search of those that finds nothing', 'q=nothing'),
  ];
}

export default async function records() {
  const [few, many] = [await berthWith(1000), await berthWith(100_000)];
  try {
    const rows = [];
    const works = {
      Submit: (client, round) => client.submit({ ...JOB, priority: 0, environment: { ROUND: `${round}` } }),
      '`ps`': (client) =>
        client.listRequests({
          filters: [['state', 'in', ['Uncommitted', 'Committed']]],
          order: ['created_at desc'],
          count: 'none',
        }),
      Reuse: (client) => mustSucceed(client.run(JOB)),
    };
    for (const [name, work] of Object.entries(works)) {
      const contenders = { few: (round) => work(few.client, round), many: (round) => work(many.client, round) };
      const took = await race(contenders, { rounds: 30, warmUp: 10, settle: () => sleep(60) });
      rows.push(compared(`${name}, with 100,000 finished records`, took.many, 'with 1,000', took.few, 1.5));
    }

    const { client } = many;
    const pages = {
      requests: () => client.listRequests(),
      'requests by state, oldest first': () =>
        client.listRequests({ filters: [['state', '=', 'Final']], order: ['created_at'] }),
      'requests at offset 50,000': () => client.listRequests({ offset: 50_000 }),
      containers: () => client.listContainers(),
      'containers by state': () => client.listContainers({ filters: [['state', '=', 'Complete']] }),
      'containers by state, oldest first': () =>
        client.listContainers({ filters: [['state', '=', 'Complete']], order: ['created_at'] }),
      collections: () => client.listCollections(),
    };
    const took = await race(pages, { rounds: 15, warmUp: 3 });
    return [
      ...rows,
      ...Object.keys(pages).map((name) => bounded(`A counted page of 100 ${name}, of 100,000 jobs`, took[name], 50)),
      ...(await jobList(few, many)),
    ];
  } finally {
    for (const { berth } of [few, many]) await berth.dispose();
  }
}
