import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { bundlePrograms } from '../../scripts/lib/bundles.js';
import { root } from '../../scripts/lib/project.js';
import { runChaos } from '../chaos/run.js';
import { needRoot } from '../support/e2e.js';
import { temporaryFolder } from '../support/store.js';

beforeEach((context) => needRoot(context, 'to make test hosts'));

test('every promise holds beside a careless user, and under one fault of each kind', { timeout: 600_000 }, async () => {
  const { broken, struck, outcomes, resumed } = await runChaos({ seed: 1, jobs: 50, faults: 8, sweep: 100 });
  expect(broken).toEqual([]);
  expect([Object.values(struck), outcomes.succeeded > 0]).toEqual([[1, 1, 1, 1, 1, 1, 1, 1], true]);
  expect(resumed.afterStop).toBeGreaterThan(0);
});

test('the checker fails a build whose guards have been taken out', { timeout: 600_000 }, async () => {
  const copy = temporaryFolder();
  for (const name of ['dist', 'package.json']) cpSync(root + name, `${copy}/${name}`, { recursive: true });
  symlinkSync(`${root}node_modules`, `${copy}/node_modules`);
  for (const [file, guard, result = 'undefined'] of [
    ['api/app.js', 'idempotencyKeyOf'],
    ['control/sharing/ledger.js', 'holdGpus'],
    [
      'activities/runner/enforcement.js',
      'requireGpusUnused',
      'host.gpus.devices.filter(({ uuid }) => container.gpu_uuids.includes(uuid))',
    ],
    ['control/checkpoints/series.js', 'checkpointOf'],
  ]) {
    const code = readFileSync(`${copy}/dist/${file}`, 'utf8');
    const opening = new RegExp(`function ${guard}\\(.*\\{$`, 'm');
    expect(code).toMatch(opening);
    writeFileSync(`${copy}/dist/${file}`, code.replace(opening, `$& return ${result};`));
  }
  await bundlePrograms(`${copy}/dist`, ['control', 'runner']);
  const kindsOf = (index) => [index < 8 ? 'gpu' : 'requeued'];
  const { broken } = await runChaos({ seed: 1, jobs: 9, faults: 0, kindsOf, cli: `${copy}/dist/cli/main.js` });
  expect(broken.join('\n')).toMatch(/was stored 2 times.*GPU-\w+ was held twice/s);
  expect(broken.join('\n')).toMatch(/lost \d+ steps, though it was stopped in good order/);
});
