// `npm run test:host`: runs the tests in test/machines, which are too slow for CI. Arguments go to Vitest.
// Each test file prepares what it alone needs, so a run of one file never builds another's machine.
import { fail, isRoot } from './lib/project.js';
import { inTestBed } from './lib/test-bed.js';

if (!isRoot) fail('This needs root, to make test hosts.');
const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--config', 'test/machines/vitest.config.js'];
await inTestBed([process.execPath, ...vitest, ...process.argv.slice(2)]);
