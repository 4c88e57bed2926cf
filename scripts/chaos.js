// `npm run chaos -- [--seed N] [--jobs N] [--faults N] [--production]`: runs jobs on test hosts under faults, and checks
// the outcome.
import { fail, isRoot } from './lib/project.js';
import { ensureProductionStack } from './lib/temporal-server.js';
import { inTestBed } from './lib/test-bed.js';

if (!isRoot) fail('This needs root, to make test hosts.');
if (process.argv.includes('--production')) ensureProductionStack();
await inTestBed([process.execPath, 'test/chaos/main.js', ...process.argv.slice(2)]);
