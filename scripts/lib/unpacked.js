import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ensureSystemPackages, findProgram, isRoot, mustRun, say } from './project.js';

/** A kernel for a test's virtual machine. */
export function ensureGuestKernel() {
  ensureSystemPackages({ 'qemu-system-x86': () => findProgram('qemu-system-x86_64') });
  const depends = () => execFileSync('apt-cache', ['depends', 'linux-image-cloud-amd64'], { encoding: 'utf8' });
  return unpack('guest-kernel', () => /linux-image-\d\S+/.exec(depends())[0]);
}

/** An SSH server for a test's container. */
export function ensureSshServer() {
  const hasLibrary = (name) => () => execFileSync(findProgram('ldconfig'), ['-p'], { encoding: 'utf8' }).includes(name);
  ensureSystemPackages({ 'openssh-client': () => findProgram('ssh'), libwrap0: hasLibrary('libwrap.so') });
  return unpack('openssh-server', () => 'openssh-server');
}

/** firewalld for a test host. Installed, it would take over the machine's own firewall. */
export function ensureFirewalld() {
  const hasModule = (name) => () => spawnSync('/usr/bin/python3', ['-c', `import ${name}`]).status === 0;
  ensureSystemPackages({
    'dbus-daemon': () => findProgram('dbus-daemon'),
    'python3-firewall': hasModule('firewall'),
    'python3-nftables': hasModule('nftables'),
  });
  return unpack('firewalld', () => 'firewalld');
}

/** Unpacks a Debian package that must not be installed, since it would change the machine. Returns the folder. */
function unpack(name, findPackage) {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', name);
  if (existsSync(folder) || !isRoot) return folder;

  say(`Fetching ${name}`);
  mustRun('apt-get', ['update', '-qq']);
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  mustRun('apt-get', ['download', '-qq', '-o', 'APT::Sandbox::User=root', findPackage()], { cwd: draft });
  const [archive] = readdirSync(draft);
  mustRun('dpkg-deb', ['--extract', archive, '.'], { cwd: draft });
  rmSync(join(draft, archive));
  renameSync(draft, folder);
  return folder;
}
