import { expect, test } from 'vitest';
import { checkIn } from '../../src/control/runners/presence.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { saveFiles } from '../../src/control/workspaces/records.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { GIB } from '../../src/model/units.js';
import { testApi } from '../support/api.js';
import { nvidiaSmiOutput } from '../support/gpus.js';
import { IMAGE, REPORT } from '../support/store.js';

const { list, query } = nvidiaSmiOutput(['a', 'b', 'c'].map((id) => ({ id, model: 'A100', mib: 81_920 })));
const gpus = (device_count) => ({ runtime_constraints: { gpu: { device_count } } });

/** A stopped workspace that holds one of three GPUs, of a user who may have two. */
async function stoppedWorkspace() {
  const { s, call, tokens } = await testApi();
  await s.db.write(async (tx) => {
    await checkIn(tx, 'r1', { ...REPORT, gpus: parseDevices(list, parseQuery(query), '') }, false);
    const sharing = sharingSchema.parse({ defaults: { gpu_hold_after_stop: '1h', max_gpus: 2 } });
    await storePolicy(tx, { path: '', sharing, problem: null });
  });
  const post = async (path, body?) => (await call(tokens.alice, 'POST', `/berth/v1/workspaces${path}`, body)).json();
  async function run({ request_uuid: uuid }) {
    const request = await s.satisfy({ uuid });
    await s.start(request);
    return request;
  }
  async function stop(request) {
    await s.exit(request);
    await s.db.write((tx) => saveFiles(tx, 'r1', request.container_uuid, IMAGE));
  }
  const runtime_constraints = { gpu: { device_count: 1 }, vcpus: 2, host_folders: false };
  await stop(await run(await post('', { name: 'dev', container_image: 'image', app: 'jupyter', runtime_constraints })));
  return { s, run, stop, resume: (changes?) => post('/dev/resume', changes) };
}

test('a resume changes only what it names, and later resumes keep that', async () => {
  const { s, run, stop, resume } = await stoppedWorkspace();
  const resumed = await resume({ runtime_constraints: { ram: '2g' } });
  expect(resumed).toMatchObject({ gpu_uuids: ['GPU-a'], apps: [{ name: 'jupyter', port: 8888 }] });
  const request = await run(resumed);
  expect((await resume({ runtime_constraints: { ram: '2g' } })).status).toBe('running');
  expect((await resume({ runtime_constraints: { ram: '3g' } })).errors[0]).toContain('dev is running; stop it first');
  await stop(request);
  expect(await s.container(await run(await resume({ app: null })))).toMatchObject({
    command: IMAGE.command,
    gpu_uuids: ['GPU-a'],
    runtime_constraints: { vcpus: 2, ram: 2 * GIB },
  });
});

test.each([0, 2])('a workspace that resumes with %i GPUs gives up its hold, and gets that many', async (count) => {
  const { s, run, resume } = await stoppedWorkspace();
  const resumed = await resume(gpus(count));
  expect(resumed.gpu_uuids).toEqual([]);
  expect((await s.container(await run(resumed))).gpu_uuids).toHaveLength(count);
});

test('a resume beyond the quota, or on another runner, is refused and changes nothing', async () => {
  const { resume } = await stoppedWorkspace();
  expect((await resume(gpus(3))).errors[0]).toContain('3 GPUs is more than the 2');
  expect((await resume({ scheduling_parameters: { runner: 'r2' } })).errors[0]).toContain('the files of dev are on r1');
  expect((await resume({ scheduling_parameters: { preemptible: true } })).errors[0]).toContain('cannot be preemptible');
  expect((await resume()).gpu_uuids).toEqual(['GPU-a']);
});
