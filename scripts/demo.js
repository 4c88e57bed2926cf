// `npm run demo`: sets up what is missing, counts the words of a text twice, and shows that only one container ran.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ensureDocker, importBusybox } from './lib/docker.js';
import { CLI, ensureBuild, ensureTemporal, root, say } from './lib/project.js';

const IMAGE = 'berth-demo/busybox';

ensureBuild();
const temporal = await ensureTemporal();
const docker = await ensureDocker();
const folder = mkdtempSync(join(tmpdir(), 'berth-demo-'));
const env = { ...process.env, ...docker.env, BERTH_HOME: join(folder, 'home'), BERTH_TEMPORAL_BINARY: temporal };
delete env.BERTH_URL;
delete env.BERTH_TOKEN;

/** Shows the command, runs it, and returns how long it took. */
function berth(...args) {
  console.log(`\n$ berth ${args.map((word) => (word.includes(' ') ? `'${word}'` : word)).join(' ')}`);
  const start = performance.now();
  const { status } = spawnSync(process.execPath, [CLI, ...args], { cwd: folder, env, stdio: 'inherit' });
  if (status !== 0) throw new Error(`berth ${args[0]} exited with ${status}`);
  return Math.round(performance.now() - start);
}

function countWords() {
  rmSync(join(folder, 'counts'), { recursive: true, force: true });
  const took = berth(
    'run',
    '--in',
    './books:/in',
    '--out',
    './counts:/out',
    IMAGE,
    'sh',
    '-c',
    'wc -w /in/* > /out/words.txt',
  );
  console.log(`$ cat counts/words.txt\n${readFileSync(join(folder, 'counts', 'words.txt'), 'utf8')}(${took} ms)`);
}

// Ctrl-C ends the command under way, and the clean-up below still runs.
process.on('SIGINT', () => {});
try {
  say(`Making the image ${IMAGE} from this machine's busybox`);
  importBusybox(IMAGE, docker.env);
  cpSync(join(root, 'examples', 'books'), join(folder, 'books'), { recursive: true });
  berth('up', '--detach', '--listen', '127.0.0.1:0');
  countWords();
  countWords();
  berth('ps', '--all');
  const listing = spawnSync(process.execPath, [CLI, 'ps', '--all', '--json'], { env, encoding: 'utf8' });
  const { items } = JSON.parse(listing.stdout);
  const containers = new Set(items.map((request) => request.container_uuid));
  console.log(`\n${items.length} requests, ${containers.size} container.`);
  if (containers.size !== 1) throw new Error('the second request was not reused');
} catch (error) {
  console.error(`The demo failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  spawnSync(process.execPath, [CLI, 'down'], { env });
  const left = spawnSync('docker', ['ps', '-aq', '--filter', `ancestor=${IMAGE}`], { env, encoding: 'utf8' }).stdout;
  if (left) spawnSync('docker', ['rm', '-f', ...left.trim().split('\n')], { env });
  spawnSync('docker', ['rmi', IMAGE], { env });
  await docker.stop();
  rmSync(folder, { recursive: true, force: true });
}
