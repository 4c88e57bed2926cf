import { parseArgs } from 'node:util';
import { runChaos } from './run.js';

const LONGEST_CALL_MS = 1000;

const defaults = { seed: 1, jobs: 1000, faults: 100, sweep: 10_000 };
const numbers = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
const { production, ...values } = parseArgs({ options: { ...numbers, production: { type: 'boolean' } } }).values;
const size = Object.fromEntries(
  Object.entries({ ...defaults, ...values }).map(([name, value]) => [name, Number(value)]),
);
if (!Object.values(size).every(Number.isInteger))
  throw new Error('--seed, --jobs, --faults and --sweep take whole numbers');

const { broken, slow, outcomes, struck, resumed, besideMistakes } = await runChaos({
  ...size,
  production,
  say: console.error,
});
// The promises of speed are judged here, and not by the tests, which share their machine with other tests.
broken.push(...slow);
if (besideMistakes?.slowestCallMs > LONGEST_CALL_MS)
  broken.push(`another user's call took ${besideMistakes.slowestCallMs} ms beside the careless user`);
console.log(JSON.stringify({ ...size, outcomes, struck, resumed, besideMistakes, broken }, null, 2));
process.exitCode = broken.length > 0 ? 1 : 0;
