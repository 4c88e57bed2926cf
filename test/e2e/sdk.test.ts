import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import {
  AuthenticationError,
  Client,
  InvalidInputError,
  NotFoundError,
  UnreachableError,
} from '../../dist/client/index.js';
import { root } from '../../scripts/lib/project.js';
import { gated, IMAGE, ready, release, script, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();

describe('the SDK', () => {
  test('throws typed errors', async () => {
    await expect(berth.client.submit({ container_image: IMAGE, priority: -1 })).rejects.toThrow(InvalidInputError);
    await expect(berth.client.show('no-such-job')).rejects.toThrow(NotFoundError);
    await expect(new Client({ url: berth.addresses.url, token: 'wrong' }).listRequests()).rejects.toThrow(
      AuthenticationError,
    );
    await expect(new Client({ url: 'http://127.0.0.1:1', token: 'x' }).listRequests()).rejects.toThrow(
      UnreachableError,
    );
  });

  test('an abort ends a wait and a follow with its reason, and leaves the job alone', async () => {
    const job = await ready(berth, await berth.client.submit(gated()));
    const reason = new Error('enough');
    const controller = new AbortController();
    const { signal } = controller;
    const waiting = expect(berth.client.wait(job.uuid, { signal })).rejects.toBe(reason);
    const follow = async () => {
      for await (const _ of berth.client.logs(job.uuid, { follow: true, signal })) controller.abort(reason);
    };
    await expect(follow()).rejects.toBe(reason);
    await waiting;
    await release(berth, job);
    expect((await berth.client.wait(job.uuid)).outcome).toBe('succeeded');
  });

  test('a preview of a finished job is its result', async () => {
    const request = unique('true');
    const { container_uuid } = await berth.client.run(request);
    expect(await berth.client.preview(request)).toMatchObject({ outcome: 'succeeded', container_uuid });
  });

  test('a draft runs once it is committed', async () => {
    const draft = await berth.client.submit(unique('echo draft', { state: 'Uncommitted' }));
    expect(draft).toMatchObject({ priority: null, container_uuid: null, status: 'draft' });
    await berth.client.update(draft.uuid, { command: ['echo', 'edited'], state: 'Committed' });
    await berth.client.wait(draft.uuid);
    expect(await berth.log(draft.uuid)).toBe('edited\n');
  });
});

describe('the command line', () => {
  test('submit reads JSON, JSON Lines and YAML, and wait exits 0 only if all succeeded', async () => {
    berth.write({
      'one.json': JSON.stringify(script('true'), null, 2),
      'two.jsonl': `${JSON.stringify(script('echo 1'))}\n${JSON.stringify(script('echo 2'))}\n`,
      'bad.yaml': `container_image: ${IMAGE}\ncommand: ["false"]\n`,
    });
    const uuids = (await berth.ok(['submit', 'one.json', 'two.jsonl', 'bad.yaml'])).split('\n');
    expect((await berth.cli(['wait', ...uuids.slice(0, 3)])).exitCode).toBe(0);
    expect(await berth.cli(['wait', ...uuids])).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining(`${uuids[3]} failed`),
    });
  });

  test('submit stores nothing if any request is wrong, and says which', async () => {
    berth.write({
      'mixed.jsonl': `${JSON.stringify(script('true'))}\n${JSON.stringify(script('true', { priorty: 1 }))}\n`,
    });
    const before = (await berth.client.listRequests()).items_available;
    expect((await berth.cli(['submit', 'mixed.jsonl'])).stderr).toBe(
      'berth: mixed.jsonl:2: unknown field "priorty"; did you mean "priority"?',
    );
    expect((await berth.client.listRequests()).items_available).toBe(before);
  });

  test('run -d prints the uuid alone, and show takes a name or a suffix', async () => {
    const name = 'red\u001b[31m';
    const uuid = await berth.ok(['run', '-d', '--name', name, IMAGE, 'echo', 'detached']);
    expect(uuid).toMatch(/^\w{5}-xvhdp-\w{15}$/);
    await berth.ok(['wait', name]);
    expect(JSON.parse(await berth.ok(['show', '--json', uuid.slice(-7)]))).toMatchObject({
      uuid,
      name,
      container: { exit_code: 0 },
    });
    for (const command of [
      ['show', uuid],
      ['ps', '-a'],
    ])
      expect(await berth.ok(command)).not.toContain('\u001b');
  });

  test('run --preview starts nothing, and says how to go on', async () => {
    const { stdout, stderr } = await berth.cli(['run', '--preview', IMAGE, 'echo', 'previewed']);
    expect(stderr).toMatch(/it would start a new container.*berth priority/);
    expect(await berth.client.show(stdout)).toMatchObject({ status: 'held', container: { state: 'Queued' } });
  });
});

describe('the examples', () => {
  const run = (file) =>
    execa(process.execPath, [`${root}/examples/${file}`, IMAGE], {
      cwd: berth.folder,
      env: { ...berth.env, TEMPORAL_ADDRESS: berth.addresses.temporal },
    });

  test('the SDK script counts words', async () => {
    expect((await run('sdk/count-words.js')).stdout).toMatch(/succeeded/);
    expect(berth.read('counts/words.txt')).toMatch(/^ *\d+ \/in\/lincoln/);
  });

  test("a user's own workflow runs requests as its children", async () => {
    expect((await run('workflow/run.js')).stdout).toMatch(/The sum of 1 to 100 is in \w{32}\+\d+: 5050/);
  });
});
