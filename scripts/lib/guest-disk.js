import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { findMirror } from './newest-docker.js';
import { ensureSystemPackages, findProgram, mustRun, say } from './project.js';

export const GUEST_ADDRESS = '172.31.0.2';
export const GATEWAY_ADDRESS = '172.31.0.1';

const SUITE = 'trixie';
const PACKAGES = `
  systemd systemd-sysv udev dbus dbus-user-session libpam-systemd linux-image-cloud-amd64 docker.io docker-cli apparmor
  iptables iproute2 busybox-static openssh-server procps kmod libstdc++6`;
const FILES = {
  'etc/hostname': 'guest\n',
  'etc/hosts': '127.0.0.1 localhost guest\n',
  'etc/resolv.conf': '',
  'etc/fstab': '/dev/vda / ext4 defaults 0 0\n/dev/vdb /opt ext4 ro,nofail 0 0\n',
  'etc/systemd/network/wired.network': `[Match]\nName=en* eth0\n[Network]\nAddress=${GUEST_ADDRESS}/24\nGateway=${GATEWAY_ADDRESS}\n`,
};
/** The programs under /opt come on a second disk, which is made at each run. */
const SET_UP = `
  useradd --create-home --shell /bin/bash --groups docker --password '*' ada
  for home in /root /home/ada; do install -D -m 644 /key.pub $home/.ssh/authorized_keys; done
  chown -R ada: /home/ada
  ln -s /opt/bin/node /opt/bin/temporal /opt/bin/berth /usr/local/bin/
  systemctl enable systemd-networkd
  systemctl mask apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer fstrim.timer e2scrub_all.timer
  rm /key.pub /etc/apt/sources.list /etc/apt/apt.conf.d/99mmdebstrap`;

/**
 * Builds a Debian machine with systemd and Docker in the cache, and returns its folder, which holds `disk`, `vmlinuz`,
 * `initrd.img` and the SSH `key`. It needs root and a mirror. A change to the recipe gives a new folder.
 */
export function ensureGuestDisk() {
  const recipe = createHash('sha256').update(JSON.stringify([SUITE, PACKAGES, FILES, SET_UP]));
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth');
  const folder = join(cache, `guest-${recipe.digest('hex').slice(0, 8)}`);
  ensureSystemPackages({
    'qemu-system-x86': () => findProgram('qemu-system-x86_64'),
    'openssh-client': () => findProgram('ssh'),
    e2fsprogs: () => findProgram('mke2fs'),
    mmdebstrap: () => findProgram('mmdebstrap'),
  });
  if (existsSync(folder)) return folder;

  say("Building the guest's disk");
  const draft = `${folder}.draft`;
  const tree = join(draft, 'tree');
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  // In a mount namespace, so that an interrupted build leaves no /dev or /sys mounted in the draft.
  mustRun('unshare', [
    '--mount',
    'mmdebstrap',
    '--quiet',
    '--variant=minbase',
    `--include=${PACKAGES.trim().split(/\s+/)}`,
    ...aptOptions().map((option) => `--aptopt=${option}`),
    SUITE,
    tree,
    `deb ${findMirror()} ${SUITE} main`,
  ]);
  for (const [path, text] of Object.entries(FILES)) {
    mkdirSync(dirname(join(tree, path)), { recursive: true });
    writeFileSync(join(tree, path), text);
  }
  mustRun('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(draft, 'key')]);
  renameSync(join(draft, 'key.pub'), join(tree, 'key.pub'));
  mustRun('chroot', [tree, 'sh', '-ec', SET_UP]);
  for (const name of ['vmlinuz', 'initrd.img']) copyFileSync(join(tree, name), join(draft, name));
  mustRun(findProgram('mke2fs'), ['-q', '-t', 'ext4', '-d', tree, join(draft, 'disk'), '8G']);
  rmSync(tree, { recursive: true });
  renameSync(draft, folder);
  return folder;
}

/** How this machine reaches its mirror. mmdebstrap does not read the machine's own settings. */
function aptOptions() {
  const settings = execFileSync('apt-config', ['dump'], { encoding: 'utf8' }).split('\n');
  return ['Acquire::Languages "none";', ...settings.filter((line) => /^Acquire::(https?::|Check-)/i.test(line))];
}
