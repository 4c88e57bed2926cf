// Prints each figure beside its baseline from the same run, as a Markdown table.
import { execFileSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';

const BENCHMARKS = [
  'latency',
  'slurm',
  'throughput',
  'files',
  'fan-out',
  'project',
  'checkpoint',
  'records',
  'storage',
  'queue',
  'replay',
  'sweep',
  'idle',
  'overlay',
  'forward',
  'rivals',
];
/** These are long, so they run only when they are named. */
const ON_REQUEST = ['scale'];

const known = [...BENCHMARKS, ...ON_REQUEST];
const chosen = process.argv.length > 2 ? process.argv.slice(2) : BENCHMARKS;
const unknown = chosen.find((name) => !known.includes(name));
if (unknown) throw new Error(`there is no benchmark "${unknown}"; choose from ${known.join(', ')}`);

const docker = execFileSync('docker', ['version', '--format', '{{.Server.Version}}'], { encoding: 'utf8' }).trim();
const machine = `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${machine}, Docker ${docker}, Node ${process.versions.node}\n`);
console.log('| Work | Berth | Baseline | Ratio | Target |\n|---|---|---|---|---|');
for (const name of chosen) {
  const { default: run } = await import(`./${name}.js`);
  // One that fails must not cost the figures of those after it.
  const rows = await run().catch((error) => {
    console.error(error);
    process.exitCode = 1;
    return [{ work: `The benchmark \`${name}\``, measured: 'failed' }];
  });
  for (const { work, measured, baseline = '', ratio = '', target = '', met } of rows) {
    console.log(`| ${work} | ${measured} | ${baseline} | ${ratio} | ${target}${met === false ? ' (missed)' : ''} |`);
  }
}
