import { existsSync, lstatSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { writeAtomically } from '../../streams/atomic-write.js';
import { homeLine, UNIT_MARK, unitName } from './unit-file.js';

/** Where packages and generators put units. A unit of Berth's with the same name would hide one of these. */
const OTHER_FOLDERS = ['/run/systemd', '/usr/local/lib/systemd', '/usr/lib/systemd', '/lib/systemd', '/etc/systemd'];

/** The system's systemd for root, and the user's own for anyone else. */
export class Systemd {
  /** `root` is the top of a system that is not running, as in `systemctl --root`. */
  constructor(
    readonly isUser = process.getuid?.() !== 0,
    private readonly root = '/',
  ) {}

  get isRunning(): boolean {
    return existsSync(join(this.root, 'run/systemd/system'));
  }

  requireRunning(): void {
    if (this.isRunning) return;
    throw new Error(
      'this machine does not run systemd. Have its own init system run "berth up" or "berth runner start", and send TERM to that process alone.',
    );
  }

  pathOf(unit: string): string {
    if (!this.isUser) return join(this.root, 'etc/systemd/system', unit);
    return join(this.root, process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'systemd/user', unit);
  }

  /** A command for the user to type. */
  hint(program: 'systemctl' | 'journalctl', words: string): string {
    return `${program}${this.isUser ? ' --user' : ''} ${words}`;
  }

  /** The unit that `berth service install` wrote for this home, if any. */
  unitOf(home: string): string | undefined {
    return [unitName('control'), unitName('runner')].find((unit) => this.linesOfOwn(unit)?.includes(homeLine(home)));
  }

  /** Throws if writing this unit would replace or hide one that is not this home's. */
  requireFree(unit: string, home: string): void {
    if (this.unitOf(home) === unit) return;
    const path = this.pathOf(unit);
    if (this.linesOfOwn(unit))
      throw new Error(`${path} runs another home than ${home}. Run "berth service uninstall" with that BERTH_HOME.`);
    const others = OTHER_FOLDERS.map((folder) => join(this.root, folder, this.isUser ? 'user' : 'system', unit));
    const taken = [path, ...others].find((one) => lstatSync(one, { throwIfNoEntry: false }));
    if (taken) throw new Error(`${taken} was not written by "berth service install". Disable and remove it first.`);
  }

  async enable(unit: string, home: string, text: string): Promise<void> {
    this.requireFree(unit, home);
    // A reload can take the GPUs from running containers, so there is none for an unchanged unit.
    const isSame = this.linesOfOwn(unit)?.join('\n') === text;
    if (isSame) return void (await this.systemctl('enable', '--no-reload', unit));
    mkdirSync(dirname(this.pathOf(unit)), { recursive: true });
    await writeAtomically(this.pathOf(unit), text, { mode: 0o644, flush: true });
    await this.systemctl('enable', unit);
  }

  async remove(unit: string): Promise<void> {
    await this.systemctl('disable', '--no-reload', unit);
    rmSync(this.pathOf(unit));
  }

  /** Without lingering, a user's systemd starts at their login and ends at their logout. */
  async ensureLingering(): Promise<void> {
    if (!this.isUser) return;
    const uid = String(process.getuid?.());
    const shown = await execa('loginctl', ['show-user', uid, '--property=Linger'], { reject: false });
    if (shown.stdout === 'Linger=yes') return;
    const { failed, stderr } = await execa('loginctl', ['--no-ask-password', 'enable-linger', uid], { reject: false });
    if (failed)
      throw new Error(
        `Berth would end at your logout (${stderr || 'loginctl is missing'}). Run "sudo loginctl enable-linger ${uid}", and try again.`,
      );
  }

  async systemctl(...args: string[]): Promise<string> {
    const scope = [...(this.isUser ? ['--user'] : []), ...(this.root === '/' ? [] : ['--root', this.root])];
    const result = await execa('systemctl', [...scope, ...args], { reject: false });
    if (!result.failed) return result.stdout;
    const advice =
      this.isUser && /bus/.test(result.stderr) ? '. Log in as this user, with ssh and not su or sudo.' : '';
    throw new Error(`${this.hint('systemctl', args.join(' '))}: ${result.stderr || result.shortMessage}${advice}`);
  }

  /** A symbolic link is never Berth's: it is a masked or a linked unit. */
  private linesOfOwn(unit: string): string[] | undefined {
    const path = this.pathOf(unit);
    const lines = lstatSync(path, { throwIfNoEntry: false })?.isFile() ? readFileSync(path, 'utf8').split('\n') : [];
    return lines[0] === UNIT_MARK ? lines : undefined;
  }
}
