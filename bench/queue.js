import { setTimeout as sleep } from 'node:timers/promises';
import { Home } from '../dist/client/local/home.js';
import { dispatch } from '../dist/control/containers/queue.js';
import { loadContainer } from '../dist/control/containers/rows.js';
import { addRunner, recordReport, updateRunner } from '../dist/control/runners/records.js';
import { policyOf } from '../dist/model/site/settings.js';
import { loadSettings } from '../dist/service/settings.js';
import { Database } from '../dist/store/database.js';
import { sqliteEngine } from '../dist/store/sqlite.js';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { bounded, compared, race } from './measure.js';
import { seedRecords } from './seed.js';

const RUNNERS = 60;
const SHAPES = 20;
const QUEUED = 10_000;

const RUNNING_ON_EACH = 16;

const job = (cores, id) => ({
  container_image: IMAGE,
  command: ['true'],
  environment: { ID: `${id}` },
  runtime_constraints: { vcpus: cores },
  scheduling_parameters: { max_run_time: 3600 * (1 + ((cores * 7) % 24)) },
});

function openRecords(berth) {
  const home = new Home(berth.home);
  return Database.open(sqliteEngine(home.path('berth.db')), policyOf(loadSettings(home)));
}

/** Fills a runner with running containers, whose time limits the scheduler has to go through. */
async function occupy(tx, runner, templates) {
  for (let n = 0; n < RUNNING_ON_EACH; n += 1) {
    const template = await loadContainer(tx, templates[n % templates.length].container_uuid);
    const [uuid, share] = [tx.newUuid('container'), { millicores: runner.millicores / RUNNING_ON_EACH, ram: 0 }];
    const held = { runner: runner.name, locked_by_uuid: runner.uuid, auth_uuid: tx.newUuid('token') };
    const running = { ...template, ...held, ...share, uuid, state: 'Running', started_at: tx.now(), reusable: false };
    await tx.sql.insertInto('containers').values(running).execute();
    const allocation = { ...share, container_uuid: uuid, runner: runner.name, preemptible: false };
    await tx.sql.insertInto('allocations').values(allocation).execute();
  }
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
      if (queued > 0) await occupy(tx, runner, templates);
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
