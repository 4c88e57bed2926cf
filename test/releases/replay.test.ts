import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import * as workflows from '../../src/workflows/index.js';
import { readFixture, releasesWith } from '../support/releases.js';

Runtime.install({ logger: new DefaultLogger('ERROR') });

const releases = releasesWith('histories.json.gz');
const historiesOf = (release) => Object.entries(JSON.parse(readFixture(release, 'histories.json.gz')));

/** These are newer than the last release. */
const UNRELEASED = ['healthWorkflow', 'notifierWorkflow'];

test('every released type of workflow has a recorded history', () => {
  const types = releases
    .flatMap(historiesOf)
    .map(([, { events }]) => events[0].workflowExecutionStartedEventAttributes.workflowType.name);
  expect([...new Set([...types, ...UNRELEASED])].sort()).toEqual(Object.keys(workflows).sort());
});

test.each(releases)('the histories of %s replay', async (release) => {
  const histories = historiesOf(release).map(([workflowId, history]) => ({ workflowId, history }));
  const workflowBundle = { codePath: `${root}dist/workflow-bundle.js` };
  const errors = [];
  for await (const { error } of Worker.runReplayHistories({ workflowBundle }, histories)) errors.push(error);
  expect(errors).toEqual(histories.map(() => undefined));
});
