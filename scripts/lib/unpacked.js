import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { cached, ensureSystemPackages, findProgram, isRoot, mustRun, say } from './project.js';

const hasLibrary = (name) => () => execFileSync(findProgram('ldconfig'), ['-p'], { encoding: 'utf8' }).includes(name);

/** A kernel for a test's virtual machine. */
export function ensureGuestKernel() {
  ensureSystemPackages({ 'qemu-system-x86': () => findProgram('qemu-system-x86_64') });
  const depends = () => execFileSync('apt-cache', ['depends', 'linux-image-cloud-amd64'], { encoding: 'utf8' });
  return unpack('guest-kernel', () => [/linux-image-\d\S+/.exec(depends())[0]]);
}

export function ensureSshClients() {
  ensureSystemPackages({ 'openssh-client': () => findProgram('ssh'), rsync: () => findProgram('rsync') });
}

/** An SSH server for a test's container. */
export function ensureSshServer() {
  ensureSshClients();
  ensureSystemPackages({ libwrap0: hasLibrary('libwrap.so') });
  return unpack('openssh-server', () => ['openssh-server']);
}

/** firewalld for a test host. Installed, it would take over the machine's own firewall. */
export function ensureFirewalld() {
  const hasModule = (name) => () => spawnSync('/usr/bin/python3', ['-c', `import ${name}`]).status === 0;
  ensureSystemPackages({
    'dbus-daemon': () => findProgram('dbus-daemon'),
    'python3-firewall': hasModule('firewall'),
    'python3-nftables': hasModule('nftables'),
  });
  return unpack('firewalld', () => ['firewalld']);
}

/** Debian's Slurm and its database, to compare with. Installed, it would put its own commands on PATH. */
export function ensureSlurm() {
  ensureSystemPackages({
    libhwloc15: hasLibrary('libhwloc.so'),
    'libjson-c5': hasLibrary('libjson-c.so'),
    libnuma1: hasLibrary('libnuma.so'),
    libmariadb3: hasLibrary('libmariadb.so'),
    'mariadb-server-core': () => findProgram('mariadbd'),
  });
  const parts = [
    'slurm-client',
    'slurmctld',
    'slurmd',
    'slurmdbd',
    'slurm-wlm-basic-plugins',
    'slurm-wlm-mysql-plugin',
  ];
  return unpack('slurm', () => parts);
}

/** Unpacks Debian packages that must not be installed, since they would change the machine. Returns the folder. */
function unpack(name, findPackages) {
  const folder = cached(name);
  if (existsSync(folder) || !isRoot) return folder;

  say(`Fetching ${name}`);
  mustRun('apt-get', ['update', '-qq']);
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  mustRun('apt-get', ['download', '-qq', '-o', 'APT::Sandbox::User=root', ...findPackages()], { cwd: draft });
  for (const archive of readdirSync(draft)) {
    mustRun('dpkg-deb', ['--extract', archive, '.'], { cwd: draft });
    rmSync(join(draft, archive));
  }
  renameSync(draft, folder);
  return folder;
}
