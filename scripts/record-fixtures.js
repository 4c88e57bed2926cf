// `npm run fixtures -- NAME`: records what this build stores, for every later one to open. It needs root.
import { inTestBed } from './lib/test-bed.js';

await inTestBed([process.execPath, 'test/support/record-fixtures.js', ...process.argv.slice(2)]);
