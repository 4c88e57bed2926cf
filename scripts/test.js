// `npm test`: installs and starts what the tests need, then runs Vitest with the same arguments.
import { ensureArvadosClients } from './lib/arvados-clients.js';
import { ensureNewestDocker } from './lib/docker.js';
import { ensureJupyter, ensureLabPrograms } from './lib/lab-programs.js';
import { ensurePastRelease } from './lib/past-release.js';
import { startPostgres } from './lib/postgres.js';
import {
  ensureBuild,
  ensureSystemPackages,
  ensureTemporal,
  findBrowser,
  findCompose,
  findProgram,
  isRoot,
} from './lib/project.js';
import { handOver, inTestBed } from './lib/test-bed.js';
import { ensureFirewalld, ensureGuestKernel, ensureSlurm, ensureSshServer } from './lib/unpacked.js';

const args = process.argv.slice(2);
const vitest = [process.execPath, 'node_modules/vitest/vitest.mjs', 'run', ...args];

const projects = args.join(' ').match(/(?<=--project[ =])\w+/g);

if (projects?.every((project) => project === 'unit')) {
  ensureBuild();
  await handOver(vitest, { BERTH_TEMPORAL_BINARY: await ensureTemporal() });
} else {
  ensureSystemPackages({
    chromium: findBrowser,
    git: () => findProgram('git'),
    zsh: () => findProgram('zsh'),
    fish: () => findProgram('fish'),
    procps: () => findProgram('pgrep'),
    openssl: () => findProgram('openssl'),
    systemd: () => findProgram('systemd-analyze'),
    'docker-registry': () => findProgram('docker-registry'),
    'docker-compose': findCompose,
  });
  // Fetched here, since the tests' own network cannot reach a mirror.
  if (isRoot) await ensureNewestDocker();
  process.env.TEST_ARVADOS_PROGRAMS = ensureArvadosClients();
  process.env.TEST_GUEST_KERNEL = ensureGuestKernel();
  process.env.TEST_FIREWALLD = ensureFirewalld();
  process.env.TEST_SSH_SERVER = ensureSshServer();
  process.env.TEST_SLURM = ensureSlurm();
  process.env.TEST_LAB_PROGRAMS = ensureLabPrograms();
  process.env.TEST_JUPYTER = ensureJupyter();
  ensureBuild();
  process.env.TEST_PAST_RELEASE = ensurePastRelease();
  const postgres = await startPostgres();
  process.env.TEST_POSTGRES = postgres.url;
  await inTestBed(vitest).finally(postgres.stop);
}
