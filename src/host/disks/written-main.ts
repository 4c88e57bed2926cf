// Runs in a helper container, for a runner that may not read a job's files and processes itself.
import { measureWritten } from './written.js';

process.stdout.write(JSON.stringify(await measureWritten(JSON.parse(String(process.argv[2])))));
