// `npm run chaos -- [--seed N] [--jobs N] [--faults N]`: runs jobs on test hosts under faults, and checks the outcome.
import { fail, isRoot } from './lib/project.js';
import { inTestBed } from './lib/test-bed.js';

if (!isRoot) fail('This needs root, to make test hosts.');
await inTestBed([process.execPath, 'test/chaos/main.js', ...process.argv.slice(2)]);
