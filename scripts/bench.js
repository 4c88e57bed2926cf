// `npm run bench [NAME...]`: sets up what is missing, then runs the benchmarks in bench/.
import { ensureSystemPackages, fail, findProgram, isRoot } from './lib/project.js';
import { ensureProductionStack } from './lib/temporal-server.js';
import { inTestBed } from './lib/test-bed.js';

const names = process.argv.slice(2);
// Installed here, since the test bed's network cannot reach a mirror.
if (names.length === 0 || names.includes('overlay')) ensureSystemPackages({ iperf3: () => findProgram('iperf3') });
if (names.includes('scale')) {
  if (!isRoot) fail('The scale benchmark needs root, to run the production stack on a private Docker daemon.');
  ensureProductionStack();
}
await inTestBed([process.execPath, 'bench/main.js', ...names]);
