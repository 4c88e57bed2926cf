import { setTimeout as sleep } from 'node:timers/promises';
import { Home } from '../dist/client/local/home.js';
import { dispatch } from '../dist/control/containers/queue.js';
import { addRunner, recordReport, updateRunner } from '../dist/control/runners/records.js';
import { loadSettings, policyOf } from '../dist/service/settings.js';
import { Database } from '../dist/store/database.js';
import { sqliteEngine } from '../dist/store/sqlite.js';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { bounded, compared, race } from './measure.js';
import { seedRecords } from './seed.js';

const RUNNERS = 60;
const SHAPES = 20;
const QUEUED = 10_000;

const job = (cores, id) => ({
  container_image: IMAGE,
  command: ['true'],
  environment: { ID: `${id}` },
  runtime_constraints: { vcpus: cores },
});

function openRecords(berth) {
  const home = new Home(berth.home);
  return Database.open(sqliteEngine(home.path('berth.db')), policyOf(loadSettings(home)));
}

/** A cluster whose runners are all full. They and the queue are records only; the control process is real. */
async function fullCluster(queued) {
  const berth = await new TestBerth().up();
  await berth.ok(['runner', 'drain', 'local']);
  const templates = [];
  for (let cores = 1; queued > 0 && cores <= SHAPES; cores += 1)
    templates.push(await berth.client.submit(job(cores, 'queued')));
  await berth.ok(['down']);
  for (const template of templates) seedRecords(berth, template, queued / SHAPES);

  const db = await openRecords(berth);
  const report = {
    version: '0',
    vcpus: 64,
    ram: 2 ** 38,
    scratch_total: 2 ** 40,
    scratch_free: 2 ** 40,
    numa_nodes: [],
    features: [],
    partitions: [],
    problem: null,
    gpus: [],
    gpu_problem: null,
  };
  await db.write(async (tx) => {
    for (let n = 0; n < RUNNERS; n += 1) {
      const runner = await recordReport(tx, await addRunner(tx, `simulated-${n}`), report);
      await updateRunner(tx, runner, { presence: 'present', booked_millicores: runner.millicores });
    }
    await dispatch(tx);
  });
  return { berth, db };
}

export default async function queue() {
  const [empty, long] = [await fullCluster(0), await fullCluster(QUEUED)];
  try {
    // The pass that follows the end of a job: room comes free, and something is placed.
    const pass = () =>
      long.db.rehearse(async (tx) => {
        await tx.sql
          .updateTable('runners')
          .set({ booked_millicores: 60_000 })
          .where('name', '=', 'simulated-0')
          .execute();
        await dispatch(tx);
      });
    const passes = await race({ pass }, { rounds: 30, warmUp: 5 });
    for (const { berth, db } of [empty, long]) await db.close().then(() => berth.up());

    const submit =
      ({ berth }) =>
      (round) =>
        berth.client.submit(job(1 + (round % SHAPES), round));
    const took = await race(
      { empty: submit(empty), long: submit(long) },
      { rounds: 30, warmUp: 10, settle: () => sleep(60) },
    );
    return [
      bounded('A scheduling pass, with 10,000 queued and 60 runners', passes.pass, 100),
      compared('Submit, with 10,000 queued', took.long, 'with at most 40', took.empty, 1.5),
    ];
  } finally {
    for (const { berth } of [empty, long]) await berth.dispose();
  }
}
