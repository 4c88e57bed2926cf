import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { Worker } from '@temporalio/worker';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import * as workflows from '../../src/workflows/index.js';
import { filesOf, ownBerth, unique } from '../support/e2e.js';

const FIXTURES = `${root}test/fixtures/releases`;
const releases = readdirSync(FIXTURES);
const historiesOf = (release) =>
  Object.entries(JSON.parse(gunzipSync(readFileSync(`${FIXTURES}/${release}/histories.json.gz`))));

test('every type of workflow has a recorded history', () => {
  const types = releases
    .flatMap(historiesOf)
    .map(([, { events }]) => events[0].workflowExecutionStartedEventAttributes.workflowType.name);
  expect([...new Set(types)].sort()).toEqual(Object.keys(workflows).sort());
});

test.each(releases)('the histories of %s replay', async (release) => {
  const histories = historiesOf(release).map(([workflowId, history]) => ({ workflowId, history }));
  const errors = [];
  for await (const { error } of Worker.runReplayHistories(
    { workflowBundle: { codePath: `${root}dist/workflow-bundle.js` } },
    histories,
  ))
    errors.push(error);
  expect(errors).toEqual(histories.map(() => undefined));
});

test.each(releases)('the state of %s opens whole, and its workflows go on', async (release) => {
  const berth = ownBerth();
  mkdirSync(berth.home);
  await execa('tar', ['-xzf', `${FIXTURES}/${release}/home.tar.gz`, '-C', berth.home]);
  const { client } = await berth.up();
  expect([await filesOf(berth, 'done'), await berth.log('done')]).toEqual([{ f: 'input' }, 'printed\n']);
  await berth.temporal('workflow', 'signal', '-w', (await client.show('waiting')).uuid, '--name', 'cancel');
  expect((await client.wait('waiting')).outcome).toBe('cancelled');
  expect((await client.run(unique('true'))).outcome).toBe('succeeded');
});
