import { parseArgs } from 'node:util';
import { runChaos } from './run.js';

const defaults = { seed: 1, jobs: 1000, faults: 100 };
const numbers = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
const { production, ...values } = parseArgs({ options: { ...numbers, production: { type: 'boolean' } } }).values;
const size = Object.fromEntries(
  Object.entries({ ...defaults, ...values }).map(([name, value]) => [name, Number(value)]),
);
if (!Object.values(size).every(Number.isInteger)) throw new Error('--seed, --jobs and --faults take whole numbers');

const { broken, outcomes, struck, resumed } = await runChaos({ ...size, production, say: console.error });
console.log(JSON.stringify({ ...size, outcomes, struck, resumed, broken }, null, 2));
process.exitCode = broken.length > 0 ? 1 : 0;
