// Runs in a helper container, for a runner that may not inspect the job's processes itself.
import { readOpenFiles } from './open-files.js';

const [dockerId = '', folder = ''] = process.argv.slice(2);
process.stdout.write(JSON.stringify((await readOpenFiles(dockerId, folder)) ?? []));
