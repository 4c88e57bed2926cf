import { type ChildProcess, type IOType, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { execa } from 'execa';
import { messageOf } from '../../model/refusal.js';

type Kind = 'user' | 'net';

export interface SpawnOptions {
  detached: boolean;
  stdio: (IOType | 'ipc' | number)[];
  env?: NodeJS.ProcessEnv;
}

/** An ordinary user's `PATH` often lacks the folder that `ip` is in. */
const withSystemPath = (env: NodeJS.ProcessEnv) => ({ ...env, PATH: `${env.PATH}:/usr/sbin:/usr/bin:/sbin:/bin` });

/**
 * A network namespace that has only loopback. Only root and this account can enter it. Open descriptors keep it in
 * being, so the processes in it can be restarted one by one.
 */
export class PrivateNetwork {
  private constructor(private readonly namespaces: { kind: Kind; descriptor: number }[]) {}

  /** Throws with the reason if this host does not allow it. Without privileges it takes a user namespace too. */
  static create(): Promise<PrivateNetwork> {
    const unprivileged = () => PrivateNetwork.unshare(['user', 'net']);
    return process.getuid?.() === 0 ? PrivateNetwork.unshare(['net']).catch(unprivileged) : unprivileged();
  }

  private static async unshare(kinds: Kind[]): Promise<PrivateNetwork> {
    const flags = kinds.map((kind) => (kind === 'user' ? '--map-root-user' : '--net'));
    const script = 'ip link set lo up && nsenter --version && read -r _';
    const holder = execa('unshare', [...flags, 'sh', '-c', script], {
      env: withSystemPath(process.env),
      reject: false,
    });
    const ended = await Promise.race([holder, new Promise<void>((ready) => holder.stdout.once('data', () => ready()))]);
    if (ended) throw new Error(ended.stderr.trim() || (ended.originalMessage ?? messageOf(ended)));
    try {
      return new PrivateNetwork(
        kinds.map((kind) => ({ kind, descriptor: openSync(`/proc/${holder.pid}/ns/${kind}`, 'r') })),
      );
    } finally {
      holder.stdin.end();
    }
  }

  /** `nsenter` becomes the program, so the child's pid is the program's. */
  spawn(program: string, args: string[], { stdio, env = process.env, ...options }: SpawnOptions): ChildProcess {
    const flags = this.namespaces.map(({ kind }, at) => `--${kind}=/proc/self/fd/${stdio.length + at}`);
    return spawn('nsenter', [...flags, '--preserve-credentials', '--', program, ...args], {
      ...options,
      env: withSystemPath(env),
      stdio: [...stdio, ...this.namespaces.map(({ descriptor }) => descriptor)],
    });
  }

  close(): void {
    for (const { descriptor } of this.namespaces.splice(0)) closeSync(descriptor);
  }
}
