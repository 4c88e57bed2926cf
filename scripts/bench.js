// `npm run bench [NAME...]`: sets up what is missing, then runs the benchmarks in bench/.
import { fail, isRoot } from './lib/project.js';
import { ensureProductionStack } from './lib/temporal-server.js';
import { inTestBed } from './lib/test-bed.js';

if (process.argv.includes('scale')) {
  if (!isRoot) fail('The scale benchmark needs root, to run the production stack on a private Docker daemon.');
  ensureProductionStack();
}
await inTestBed([process.execPath, 'bench/main.js', ...process.argv.slice(2)]);
