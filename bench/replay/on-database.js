// Runs a trace through the control logic itself, on a real database and a simulated clock. It makes the calls that the
// API, the workflows and the runners would make, and nothing runs.
import { conclude } from '../../dist/control/containers/finish.js';
import { markRunning } from '../../dist/control/containers/lease.js';
import { reconcileContainer } from '../../dist/control/containers/reconcile.js';
import { loadContainer } from '../../dist/control/containers/rows.js';
import { admitRequest } from '../../dist/control/requests/admit.js';
import { satisfyRequest } from '../../dist/control/requests/satisfy.js';
import { addRunner, recordReport, updateRunner } from '../../dist/control/runners/records.js';
import { newOutlook } from '../../dist/control/scheduling/outlook.js';
import { addUser } from '../../dist/control/users/users.js';
import { policyOf, settingsSchema } from '../../dist/model/site/settings.js';
import { uniqueClock } from '../../dist/model/time.js';
import { Database } from '../../dist/store/database.js';
import { sqliteEngine } from '../../dist/store/sqlite.js';
import { devicesOf, EPOCH_MS, GIB, simulate } from './simulation.js';

const IMAGE = {
  id: `sha256:${'0'.repeat(64)}`,
  entrypoint: [],
  command: [],
  workdir: '/',
  source: { kind: 'docker', name: 'image' },
};

export async function onDatabase({ machines, jobs }) {
  let time = EPOCH_MS;
  const db = await Database.open(sqliteEngine(':memory:'), policyOf(settingsSchema.parse({})));
  db.now = uniqueClock(() => time);
  const users = await db.write((tx) => setUp(tx, machines, jobs));
  const [uuids, indexes] = [[], new Map()];

  /** Makes a change at a time, and starts the containers that its scheduling pass has locked. */
  async function at(now, change) {
    time = now;
    // SQLite's statements are freed only between turns of the event loop.
    await new Promise(setImmediate);
    // The pass after an exit is the last step of its transaction.
    await db.write(change);
    return db.write(async (tx) => {
      const locked = await tx.sql.selectFrom('containers').selectAll().where('state', '=', 'Locked').execute();
      for (const container of locked) await markRunning(tx, container);
      await tx.sql.deleteFrom('outbox').execute();
      return locked.map(({ uuid }) => indexes.get(uuid));
    });
  }

  return simulate(jobs, {
    submit: (index, now) =>
      at(now, async (tx) => {
        const { user, program, cores, gib, gpus, limit } = jobs[index];
        const request = await admitRequest(
          tx,
          users.get(user),
          {
            ...{ state: 'Committed', container_image: 'image', command: [program], use_existing: false },
            runtime_constraints: { vcpus: cores, ram: gib * GIB, ...(gpus && { gpu: { device_count: gpus } }) },
            scheduling_parameters: limit ? { max_run_time: limit } : {},
          },
          {},
        );
        uuids[index] = (await satisfyRequest(tx, request, IMAGE)).container_uuid;
        indexes.set(uuids[index], index);
        await reconcileContainer(tx, uuids[index]);
      }),
    end: (index, now) =>
      at(now, async (tx) => {
        const result = { state: 'Complete', exit_code: jobs[index].fails ? 1 : 0, failure: null, output: null };
        await conclude(tx, await loadContainer(tx, uuids[index]), {
          ...result,
          reusable: false,
          finished_at: tx.now(),
        });
      }),
    expectedStart: async (index) => (await newOutlook(db)).starts.get(uuids[index])?.at,
  }).finally(() => db.close());
}

async function setUp(tx, machines, jobs) {
  for (const [number, machine] of machines.entries()) {
    const { cores, gib } = machine;
    const report = {
      ...{
        version: '0',
        vcpus: cores,
        ram: gib * GIB,
        scratch_total: GIB,
        scratch_free: GIB,
        gpus: devicesOf(machine, number),
      },
      ...{ numa_nodes: [], features: [], partitions: [], problem: null, gpu_problem: null },
    };
    await updateRunner(tx, await recordReport(tx, await addRunner(tx, `r${number}`), report), { presence: 'present' });
  }
  const users = new Map();
  for (const name of new Set(jobs.map(({ user }) => user))) users.set(name, await addUser(tx, name, false));
  return users;
}
