import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ensureSystemPackages, fail, findCompose, findProgram, mustRun, root, say } from './project.js';

/** What each of Temporal's images holds: a program built from a Go module, and files of that module. */
const IMAGES = {
  'temporalio/server': {
    module: 'go.temporal.io/server',
    command: 'cmd/server',
    program: 'temporal-server',
    files: { 'docker/scripts/sh/entrypoint.sh': 'entrypoint.sh' },
  },
  'temporalio/admin-tools': {
    module: 'go.temporal.io/server',
    command: 'cmd/tools/sql',
    program: 'temporal-sql-tool',
    files: { schema: 'schema' },
  },
  'temporalio/ui': {
    module: 'github.com/temporalio/ui-server/v2',
    command: 'cmd/server',
    program: 'ui-server',
    files: { 'docker/start-ui-server.sh': 'start-ui-server.sh' },
  },
};

function versionOf(image) {
  const version = new RegExp(`image: ${image}:(\\S+)`).exec(readFileSync(join(root, 'docker-compose.yml'), 'utf8'));
  return version?.[1] ?? fail(`docker-compose.yml does not name ${image}.`);
}

/** The folder in the cache with an image's program and files, at the version that the Compose file names. */
export function contentsOf(image) {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth');
  return join(cache, `${IMAGES[image].program}-${versionOf(image)}`);
}

/** Installs and builds what test/stack runs. It needs the network, so it comes before the test bed. */
export function ensureProductionStack() {
  const missing = ensureSystemPackages({
    'docker-compose': findCompose,
    'netcat-openbsd': () => findProgram('nc.openbsd'),
    postgresql: () => existsSync('/usr/lib/postgresql'),
  });
  if (missing.length > 0) fail(`Please install: ${missing.join(' ')}`);
  for (const image of Object.keys(IMAGES)) if (!existsSync(contentsOf(image))) build(image);
}

function build(image) {
  const { module, command, program, files } = IMAGES[image];
  const [folder, version] = [contentsOf(image), `v${versionOf(image)}`];
  const go = findProgram('go') ?? fail(`Please install Go 1.21 or later, to build ${program}.`);
  say(`Building ${program} ${version}, which can take ten minutes`);
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  mustRun(go, ['install', `${module}/${command}@${version}`], { cwd: draft, env: { ...process.env, GOBIN: draft } });
  renameSync(join(draft, command.split('/').at(-1)), join(draft, program));
  const { Dir } = JSON.parse(execFileSync(go, ['mod', 'download', '-json', `${module}@${version}`], { cwd: draft }));
  for (const [from, to] of Object.entries(files)) {
    cpSync(join(Dir, from), join(draft, to), { recursive: true });
    // Go's module cache drops the execute bits.
    chmodSync(join(draft, to), 0o755);
  }
  renameSync(draft, folder);
}
