import { parseArgs } from 'node:util';
import { runChaos } from './run.js';

const defaults = { seed: 1, jobs: 1000, faults: 100 };
const { values } = parseArgs({
  options: Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }])),
});
const size = Object.fromEntries(
  Object.entries({ ...defaults, ...values }).map(([name, value]) => [name, Number(value)]),
);
if (!Object.values(size).every(Number.isInteger)) throw new Error('--seed, --jobs and --faults take whole numbers');

const { broken, outcomes, struck, resumed } = await runChaos({ ...size, say: console.error });
console.log(JSON.stringify({ ...size, outcomes, struck, resumed, broken }, null, 2));
process.exitCode = broken.length > 0 ? 1 : 0;
