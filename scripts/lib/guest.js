import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ensureSystemPackages, findProgram, isRoot, mustRun, say } from './project.js';

/** Unpacks Debian's cloud kernel for a test's virtual machine, without installing it. Returns the folder. */
export function ensureGuestKernel() {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', 'guest-kernel');
  ensureSystemPackages({ 'qemu-system-x86': () => findProgram('qemu-system-x86_64') });
  if (existsSync(folder) || !isRoot) return folder;

  say('Fetching a kernel for the test guest');
  mustRun('apt-get', ['update', '-qq']);
  const [kernel] = /linux-image-\d\S+/.exec(
    execFileSync('apt-cache', ['depends', 'linux-image-cloud-amd64'], { encoding: 'utf8' }),
  );
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  mustRun('apt-get', ['download', '-qq', '-o', 'APT::Sandbox::User=root', kernel], { cwd: draft });
  const [archive] = readdirSync(draft);
  mustRun('dpkg-deb', ['--extract', archive, '.'], { cwd: draft });
  rmSync(join(draft, archive));
  renameSync(draft, folder);
  return folder;
}
