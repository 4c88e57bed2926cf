// Runs in a helper container, for a runner that may not inspect the job's processes itself.
import { readOpenFiles } from './open-files.js';

const [dockerId = '', folder = ''] = process.argv.slice(2);
const files = await readOpenFiles(dockerId, folder);
if (files) process.stdout.write(JSON.stringify(files));
else {
  process.stderr.write("the job's processes cannot be seen");
  process.exitCode = 1;
}
