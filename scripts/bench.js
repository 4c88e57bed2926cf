// `npm run bench [NAME...]`: sets up what is missing, then runs the benchmarks in bench/.
import { inTestBed } from './lib/test-bed.js';

await inTestBed([process.execPath, 'bench/main.js', ...process.argv.slice(2)]);
