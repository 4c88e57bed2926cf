import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ensureSystemPackages, fail, findProgram, mustRun, say } from './project.js';

/** Debian's unstable suite has the newest Docker. The stable one serves while that cannot be had. */
const SUITES = ['sid', 'trixie'];
const PACKAGES = ['docker.io', 'docker-cli', 'containerd', 'runc', 'libc6', 'libseccomp2', 'libgcc-s1'];
const PROGRAMS = {
  dockerd: 'dockerd',
  docker: 'docker',
  'docker-proxy': 'docker-proxy',
  containerd: 'containerd',
  'containerd-shim-runc-v2': 'containerd-shim-runc-v2',
  runc: 'runc',
};

/** Unpacks the newest Docker that Debian has into the cache, and returns the folder to put first on PATH. The machine's own docker-init serves it. It needs root. */
export function ensureNewestDocker() {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', 'newest-docker');
  const [bin, done] = [join(folder, 'bin'), join(folder, 'installed')];
  if (existsSync(done)) return bin;

  ensureSystemPackages({ patchelf: () => findProgram('patchelf') });
  say("Fetching Debian's newest Docker");
  if (!SUITES.some((suite) => download(folder, suite))) fail(`Cannot fetch Docker from ${SUITES.join(' or ')}.`);
  const unpacked = join(folder, 'root');
  for (const archive of readdirSync(folder).filter((name) => name.endsWith('.deb'))) {
    mustRun('dpkg-deb', ['--extract', archive, unpacked], { cwd: folder });
    rmSync(join(folder, archive));
  }
  rmSync(join(folder, 'lists'), { recursive: true });
  mkdirSync(bin);
  for (const [name, file] of Object.entries(PROGRAMS)) {
    const path = ['usr/bin', 'usr/sbin', 'usr/libexec/docker'].map((at) => join(unpacked, at, file)).find(existsSync);
    useOwnLibraries(realpathSync(path), unpacked);
    symlinkSync(path, join(bin, name));
  }
  writeFileSync(done, '');
  return bin;
}

/** From the machine's own mirror, with package lists of its own, so that the machine's apt is left as it is. */
function download(folder, suite) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, 'lists', 'partial'), { recursive: true });
  const targets = execFileSync('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI)'], {
    encoding: 'utf8',
  });
  const mirror = targets.split('\n').find((uri) => /\/debian\/?$/.test(uri));
  writeFileSync(join(folder, 'sources.list'), `deb ${mirror} ${suite} main\n`);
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
  return apt('update') && apt('download', ...PACKAGES);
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
  mustRun('patchelf', [
    '--set-interpreter',
    join(libraries, loader),
    '--force-rpath',
    '--set-rpath',
    libraries,
    program,
  ]);
}
