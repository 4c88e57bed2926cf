import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ensureSystemPackages, fail, findProgram, say } from './project.js';

/** Debian's unstable suite has the newest Docker. The stable one serves while that cannot be had. */
const SUITES = ['sid', 'trixie'];
const PACKAGES = ['docker.io', 'docker-cli', 'containerd', 'runc', 'libc6', 'libseccomp2', 'libgcc-s1'];
const PROGRAMS = ['dockerd', 'docker', 'docker-proxy', 'containerd', 'containerd-shim-runc-v2', 'runc'];

const FOLDER = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', 'newest-docker');

/** The folder to put first on a daemon's PATH. The machine's own docker-init serves it. */
export const NEWEST_PROGRAMS = join(FOLDER, 'bin');

/**
 * Unpacks the newest Docker that Debian has into the cache, unless it is there. `tryOut` throws if what was unpacked
 * does not work, and then the next suite is taken. It needs root.
 */
export async function installNewestDocker(tryOut) {
  const done = join(FOLDER, 'installed');
  if (existsSync(done)) return;
  ensureSystemPackages({ patchelf: () => findProgram('patchelf') });
  for (const suite of SUITES) {
    say(`Fetching Docker from Debian's ${suite}`);
    try {
      download(FOLDER, suite);
      unpack(FOLDER);
      await tryOut();
      return writeFileSync(done, suite);
    } catch (error) {
      say(`The Docker of ${suite} cannot be used: ${error.message}`);
    }
  }
  fail(`Cannot get a working Docker from ${SUITES.join(' or ')}.`);
}

function unpack(folder) {
  const unpacked = join(folder, 'root');
  for (const archive of readdirSync(folder).filter((name) => name.endsWith('.deb'))) {
    execFileSync('dpkg-deb', ['--extract', archive, unpacked], { cwd: folder });
    rmSync(join(folder, archive));
  }
  rmSync(join(folder, 'lists'), { recursive: true });
  mkdirSync(NEWEST_PROGRAMS);
  for (const name of PROGRAMS) {
    const path = ['usr/bin', 'usr/sbin', 'usr/libexec/docker'].map((at) => join(unpacked, at, name)).find(existsSync);
    if (!path) throw new Error(`its packages have no ${name}`);
    useOwnLibraries(realpathSync(path), unpacked);
    symlinkSync(path, join(NEWEST_PROGRAMS, name));
  }
}

/** The Debian mirror that this machine uses. */
export function findMirror() {
  const targets = execFileSync('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI)'], {
    encoding: 'utf8',
  });
  return targets.split('\n').find((uri) => /\/debian\/?$/.test(uri));
}

/** From the machine's own mirror, with package lists of its own, so that the machine's apt is left as it is. */
function download(folder, suite) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, 'lists', 'partial'), { recursive: true });
  writeFileSync(join(folder, 'sources.list'), `deb ${findMirror()} ${suite} main\n`);
  const options = [
    `Dir::Etc::SourceList=${folder}/sources.list`,
    'Dir::Etc::SourceParts=-',
    `Dir::State::Lists=${folder}/lists`,
    'Dir::State::Status=/dev/null',
    'Dir::Cache::pkgcache=',
    'Dir::Cache::srcpkgcache=',
    'APT::Sandbox::User=root',
  ].flatMap((option) => ['-o', option]);
  const apt = (...args) =>
    spawnSync('apt-get', [...options, '-qq', ...args], { cwd: folder, stdio: ['ignore', 2, 2] }).status === 0;
  if (!apt('update') || !apt('download', ...PACKAGES)) throw new Error('apt-get could not fetch it');
}

/** A program that needs a newer libc than the machine's is pointed at the unpacked one. */
function useOwnLibraries(program, unpacked) {
  if (!/not found/.test(spawnSync('sh', ['-c', 'ldd "$0" 2>&1', program], { encoding: 'utf8' }).stdout)) return;
  const lib = join(unpacked, 'usr', 'lib');
  const libraries = join(
    lib,
    readdirSync(lib).find((name) => name.endsWith('-linux-gnu')),
  );
  const loader = readdirSync(libraries).find((name) => name.startsWith('ld-linux'));
  execFileSync('patchelf', [
    '--set-interpreter',
    join(libraries, loader),
    '--force-rpath',
    '--set-rpath',
    libraries,
    program,
  ]);
}
