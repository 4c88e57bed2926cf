import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { GATEWAY_ADDRESS, GUEST_ADDRESS } from '../../scripts/lib/guest-disk.js';
import { findProgram, root } from '../../scripts/lib/project.js';
import { withInternet } from '../support/e2e.js';

export const USERS = ['root', 'ada'];

const TAP = 'guest0';
const BOOT_TIMEOUT_MS = 600_000;

/** An emulated Debian machine with systemd, on a link of the tests' own network. Its disk is the same at each start. */
export class Guest {
  #folder = mkdtempSync(join(tmpdir(), 'berth-guest-'));
  #cache;
  #qemu;

  async start() {
    const build = "console.log((await import('./scripts/lib/guest-disk.js')).ensureGuestDisk())";
    const command = withInternet([process.execPath, '--input-type=module', '--eval', build]);
    this.#cache = (await execa(...command, { cwd: root, stderr: 'inherit' })).stdout;
    await this.#makeProgramsDisk();
    await execa('sh', [
      '-ec',
      `ip tuntap add ${TAP} mode tap; ip address add ${GATEWAY_ADDRESS}/24 dev ${TAP}; ip link set ${TAP} up`,
    ]);
    const booted = join(this.#cache, 'booted');
    if (!existsSync(booted)) await this.#bootOnce(booted);
    await this.#boot(`file=${booted},snapshot=on`);
    await this.shell('test -x /opt/bin/berth || { journalctl -b -p warning -n 30 >&2; exit 1; }');
  }

  /** Runs a shell script as a user, and returns its stdout. */
  async shell(script, { user = 'root', ...options } = {}) {
    return (await this.ssh(script, { user, ...options })).stdout;
  }

  ssh(script, { user = 'root', ownLogin = false, ...options } = {}) {
    const settings = [
      'BatchMode=yes',
      'StrictHostKeyChecking=no',
      'UserKnownHostsFile=/dev/null',
      'LogLevel=ERROR',
      'ConnectTimeout=30',
      'ServerAliveInterval=20',
      // A login is slow to emulate, so a user's commands share one.
      ...(ownLogin ? [] : ['ControlMaster=auto', `ControlPath=${this.#loginOf(user)}`, 'ControlPersist=600']),
      // The default exchange is slow to emulate.
      'KexAlgorithms=curve25519-sha256',
    ].flatMap((setting) => ['-o', setting]);
    const key = ['-F', 'none', '-i', join(this.#cache, 'key')];
    return execa('ssh', [...key, ...settings, `${user}@${GUEST_ADDRESS}`, `set -e; ${script}`], {
      ...(options.input === undefined && { stdin: 'ignore' }),
      ...options,
    });
  }

  async logOut(user) {
    await execa('ssh', ['-F', 'none', '-S', this.#loginOf(user), '-O', 'exit', GUEST_ADDRESS], { reject: false });
  }

  /** Runs a command that restarts the machine or its user space, and waits until it is back. */
  async restart(command, whileDown = async () => {}) {
    await this.shell('systemd-run --quiet --unit=old --remain-after-exit true');
    await this.ssh(command, { reject: false });
    for (const user of USERS) await this.logOut(user);
    await whileDown();
    await this.#untilAnswers('if systemctl is-active old; then exit 1; fi');
  }

  /** While it is cut off, the guest's packets just vanish. */
  setCut(isCut) {
    return execa('iptables', [
      isCut ? '-I' : '-D',
      'INPUT',
      '-i',
      TAP,
      '-p',
      'tcp',
      '!',
      '--sport',
      '22',
      '-j',
      'DROP',
    ]);
  }

  async dispose() {
    for (const user of USERS) await this.logOut(user);
    if (this.#qemu?.kill('SIGKILL')) await once(this.#qemu, 'exit');
    await execa('ip', ['link', 'delete', TAP], { reject: false });
    rmSync(this.#folder, { recursive: true });
  }

  #loginOf(user) {
    return join(this.#folder, `login-${user}`);
  }

  /** Node, Temporal and this build of Berth, as a package with only the dependencies that a user gets. */
  async #makeProgramsDisk() {
    const script = `
      mkdir -p "$0/berth" "$0/bin"
      npm ls --omit=dev --all --parseable | sed -n "s|^$PWD/||p" | xargs cp -a --parents -t "$0/berth" dist package.json
      cp -L "$1" "$0/bin/node"; cp -L "$BERTH_TEMPORAL_BINARY" "$0/bin/temporal"
      chmod -R a+rX "$0"; chmod +x "$0/berth/dist/cli/main.js"; ln -s ../berth/dist/cli/main.js "$0/bin/berth"
      "$2" -q -t ext4 -O ^has_journal -d "$0" "$0.disk" 2G; rm -r "$0"`;
    const args = [join(this.#folder, 'programs'), process.execPath, findProgram('mke2fs')];
    await execa('sh', ['-ec', script, ...args], { cwd: root });
  }

  /** The first boot compiles AppArmor's profiles, which is slow, so the disk is kept as that boot leaves it. */
  async #bootOnce(booted) {
    const draft = `${booted}.draft`;
    await execa('cp', ['--sparse=always', join(this.#cache, 'disk'), draft]);
    await this.#boot(`file=${draft}`);
    await Promise.all([once(this.#qemu, 'exit'), this.ssh('systemctl poweroff', { ownLogin: true, reject: false })]);
    renameSync(draft, booted);
  }

  async #boot(disk) {
    const options = {
      accel: 'tcg,tb-size=1024',
      // Newer processors have vector instructions that are slow to emulate.
      cpu: 'Westmere',
      // On a busy machine, two emulated cores spend their time waiting for each other.
      smp: 1,
      m: 4096,
      display: 'none',
      serial: `file:${join(this.#folder, 'console')}`,
      kernel: join(this.#cache, 'vmlinuz'),
      initrd: join(this.#cache, 'initrd.img'),
      // On a busy machine, udev can take longer than systemd's usual 90 s to announce the programs' disk.
      append: 'root=/dev/vda rw console=ttyS0 quiet mitigations=off systemd.default_device_timeout_sec=600',
      device: 'virtio-rng-pci',
      nic: `tap,ifname=${TAP},script=no,downscript=no,model=virtio-net-pci`,
    };
    const drives = [disk, `file=${join(this.#folder, 'programs.disk')},readonly=on`];
    const args = [
      ...Object.entries(options).flatMap(([name, value]) => [`-${name}`, String(value)]),
      ...drives.flatMap((drive) => ['-drive', `${drive},format=raw,if=virtio,cache=unsafe`]),
    ];
    // The guest ends with this process, however that ends.
    this.#qemu = spawn('setpriv', ['--pdeathsig', 'KILL', 'qemu-system-x86_64', ...args], {
      detached: true,
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    await this.#untilAnswers('true');
  }

  async #untilAnswers(check) {
    const script = `${check}; systemctl is-system-running --wait | grep -E 'running|degraded'; docker version`;
    for (const giveUpAt = Date.now() + BOOT_TIMEOUT_MS; ; await sleep(2000)) {
      if (!(await this.ssh(script, { ownLogin: true, reject: false, timeout: BOOT_TIMEOUT_MS })).failed) return;
      if (Date.now() > giveUpAt || this.#qemu.exitCode !== null)
        throw new Error(`The guest did not boot:\n${readFileSync(join(this.#folder, 'console'), 'utf8').slice(-3000)}`);
    }
  }
}
