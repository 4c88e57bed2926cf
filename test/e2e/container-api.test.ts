import { describe, expect, test } from 'vitest';
import { Client } from '../../dist/client/index.js';
import {
  dockerName,
  expectNothingLeft,
  gated,
  IMAGE,
  needRoot,
  ready,
  release,
  script,
  unique,
  useBerth,
} from '../support/e2e.js';

const berth = useBerth();
const API = { runtime_constraints: { API: true } };

async function jobWithToken() {
  const job = await ready(berth, await berth.client.submit(gated('true', API)));
  const token = await berth.docker('exec', dockerName(job), 'sh', '-c', 'echo $BERTH_TOKEN');
  const path = `/arvados/v1/containers/${job.container_uuid}`;
  return { job, token, path, client: new Client({ url: berth.addresses.url, token }) };
}

describe("a container's token", () => {
  test('reaches the API from inside, also after the runner restarts, but never Temporal', async (context) => {
    needRoot(context, "to share the daemon's network");
    const { job } = await jobWithToken();
    const inside = (text) => berth.docker('exec', dockerName(job), 'sh', '-c', text).catch(() => 'failed');
    const whoAmI = () =>
      inside('wget -qO- --header "Authorization: Bearer $BERTH_TOKEN" $BERTH_URL/arvados/v1/containers/current');
    expect(JSON.parse(await whoAmI())).toMatchObject({
      uuid: job.container_uuid,
      auth_uuid: expect.stringContaining('-gj3su-'),
      pure: false,
    });
    expect(await inside(`nc -w 1 "\${ARVADOS_API_HOST%:*}" ${berth.addresses.temporal.split(':')[1]} </dev/null`)).toBe(
      'failed',
    );
    process.kill(berth.pid('runner'), 'SIGKILL');
    await expect.poll(whoAmI, { interval: 500 }).toContain(job.container_uuid);
    await release(berth, job);
  });

  test('is not given to a job that did not ask', async () => {
    expect(await berth.ok(['run', '--network', IMAGE, 'env'])).not.toMatch(/TOKEN/);
  });

  test('sets progress and status on its own container only, and dies with it', async () => {
    const [{ job, token, path, client }, other] = [await jobWithToken(), await jobWithToken()];
    expect((await berth.api('POST', `${path}/progress`, { progress: 0.5 }, token)).body.progress).toBe(0.5);
    expect(
      (await berth.api('PUT', path, { container: { runtime_status: { activity: 'fitting' } } }, token)).body
        .runtime_status,
    ).toEqual({ activity: 'fitting' });
    expect((await berth.api('PUT', path, { state: 'Complete' }, token)).status).toBe(422);
    for (const stranger of [other.token, berth.token])
      expect((await berth.api('PUT', path, { progress: 1 }, stranger)).status).toBe(403);
    await expect(client.newToken()).rejects.toThrow('would outlive it');
    await expect(client.admin.addUser('intruder')).rejects.toThrow('only an admin');

    const auth = (holder) => berth.api('GET', `${path}/auth`, undefined, holder);
    const runnerToken = berth.read('home/runner.token').trim();
    expect(job.container.locked_by_uuid).toBe(runnerToken.split('/')[1]);
    expect((await auth(runnerToken)).body).toMatchObject({ uuid: job.container.auth_uuid, api_token: token });
    expect((await auth(berth.token)).status).toBe(403);

    for (const running of [job, other.job]) await release(berth, running);
    expect((await berth.client.wait(job.uuid)).container).toMatchObject({ auth_uuid: null, locked_by_uuid: null });
    await expect(client.listRequests()).rejects.toThrow('the token is not valid');
  });

  test('an error in runtime_status ends reuse, while it runs and after', async () => {
    const { job, token, path } = await jobWithToken();
    const { container_image, command, environment, runtime_constraints } = job;
    const twin = () =>
      berth.client.run({ container_image, command, environment, runtime_constraints, only_existing: true });
    await berth.api('PUT', path, { runtime_status: { error: 'bad data' } }, token);
    await berth.api('PUT', path, { runtime_status: {} }, token);
    expect((await twin()).outcome).toBe('unsatisfied');
    await release(berth, job);
    await berth.client.wait(job.uuid);
    expect((await twin()).outcome).toBe('unsatisfied');
  });

  test('makes children, which end with their parent', async () => {
    const { job, client } = await jobWithToken();
    const child = await ready(berth, await client.submit(gated()));
    const adopted = await berth.client.submit(
      unique('true', { priority: 0, requesting_container_uuid: job.container_uuid }),
    );
    expect(child.requesting_container_uuid).toBe(job.container_uuid);
    await release(berth, job);
    for (const { uuid } of [child, adopted]) expect((await berth.client.wait(uuid)).outcome).toBe('cancelled');
    await expectNothingLeft(berth, child);
    await expect(
      berth.client.submit(unique('true', { requesting_container_uuid: job.container_uuid })),
    ).rejects.toThrow('is not a running container');
  });
});

describe('sharing', () => {
  test('a collection is private until its owner shares it, with a user or a group, to read', async () => {
    const [ida, jo, kim] = [await berth.addUser('ida'), await berth.addUser('jo'), await berth.addUser('kim')];
    berth.write({ 'private/f': 'data' });
    const { uuid, portable_data_hash } = await ida.client.put(berth.path('private'));
    const request = script('cat /in/f', { mounts: { '/in': { kind: 'collection', portable_data_hash } } });
    const { container_uuid } = await ida.client.run(request);
    await expect(jo.client.run(request)).rejects.toThrow('there is no collection');

    await berth.ok(['share', 'private', 'jo'], { env: { BERTH_TOKEN: ida.token } });
    expect((await jo.client.run(request)).container_uuid).toBe(container_uuid);
    await expect(jo.client.trash(uuid)).rejects.toThrow('only its owner');
    await expect(jo.client.share(uuid, 'kim')).rejects.toThrow('only its owner');
    await ida.client.share(uuid, 'jo', { revoke: true });
    await expect(jo.client.ls(uuid)).rejects.toThrow('there is no collection');

    await berth.ok(['group', 'add', 'lab', 'kim']);
    await ida.client.share(uuid, 'lab');
    expect(await kim.client.ls(uuid)).toEqual([{ path: 'f', size: 4 }]);
    const [group] = (await berth.client.admin.listGroups()).items;
    const link = { link_class: 'permission', name: 'can_read', tail_uuid: jo.uuid };
    for (const [head_uuid, status] of [
      [group.uuid, 403],
      [uuid, 404],
    ]) {
      expect((await berth.api('POST', '/arvados/v1/links', { ...link, head_uuid }, jo.token)).status).toBe(status);
    }
    await berth.ok(['group', 'rm', 'lab', 'kim']);
    await expect(kim.client.ls(uuid)).rejects.toThrow('there is no collection');
  });
});
