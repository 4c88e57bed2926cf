import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { ignoreMissing } from '../../model/refusal.js';
import { bootId, identify, isAlive, type ProcessId, untilGone } from '../process.js';
import type { DockerEngine } from './engine.js';

export interface StreamFiles {
  stdin?: string | undefined;
  stdout: string;
  stderr: string;
}

const ADOPTED_CHECK_MS = 200;

/**
 * A detached `docker` client that copies one container's streams to files. The shim outlives the runner, so the log
 * stays complete while the runner is down. The shim exits once the container has exited and all output is written.
 */
export class LogShim {
  /** The container's exit code, or 1 if the shim failed. Known only to the process that started the shim. */
  exitCode: number | null = null;

  private constructor(
    private readonly process: ProcessId,
    private readonly exit?: Promise<number | null>,
  ) {
    void exit?.then((code) => {
      this.exitCode = code;
    });
  }

  /** Starts the container by id, so that a stale shim can never start a later container of the same name. */
  static start(engine: DockerEngine, id: string, files: StreamFiles, recordFile: string): Promise<LogShim> {
    return LogShim.spawn(
      engine,
      ['start', '--attach', ...(files.stdin ? ['--interactive'] : []), id],
      files,
      recordFile,
    );
  }

  /** Takes over the streams of a running container whose shim has died. */
  static attach(
    engine: DockerEngine,
    id: string,
    { stdout, stderr }: StreamFiles,
    recordFile: string,
  ): Promise<LogShim> {
    return LogShim.spawn(engine, ['attach', '--no-stdin', '--sig-proxy=false', id], { stdout, stderr }, recordFile);
  }

  /** The shim that an earlier runner process recorded, alive or not. */
  static recall(recordFile: string): LogShim | undefined {
    try {
      return new LogShim(JSON.parse(readFileSync(recordFile, 'utf8')) as ProcessId);
    } catch (error) {
      // A power cut can leave the record empty.
      return error instanceof SyntaxError ? new LogShim({ pid: 0, boot: '', startTicks: '' }) : ignoreMissing(error);
    }
  }

  private static async spawn(
    engine: DockerEngine,
    args: string[],
    files: StreamFiles,
    recordFile: string,
  ): Promise<LogShim> {
    const descriptors = [
      openSync(files.stdin ?? '/dev/null', 'r'),
      openSync(files.stdout, 'a'),
      openSync(files.stderr, 'a'),
    ];
    try {
      const child = spawn('docker', args, { detached: true, stdio: descriptors, env: engine.environment });
      child.unref();
      if (child.pid === undefined) throw (await once(child, 'error'))[0];
      const process = identify(child.pid);
      writeFileSync(recordFile, JSON.stringify(process));
      return new LogShim(process, new Promise((resolve) => child.on('exit', resolve)));
    } finally {
      for (const descriptor of descriptors) closeSync(descriptor);
    }
  }

  get isAlive(): boolean {
    return isAlive(this.process);
  }

  get predatesBoot(): boolean {
    return this.process.boot !== bootId();
  }

  async ended(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    await (this.exit
      ? Promise.race([this.exit, once(signal, 'abort')])
      : untilGone(this.process, ADOPTED_CHECK_MS, signal));
    signal.throwIfAborted();
  }
}
