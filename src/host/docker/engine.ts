import { type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { execa } from 'execa';
import { hasCode, messageOf } from '../../model/refusal.js';

/** The daemon does not answer. */
export class DockerDownError extends Error {
  override name = 'DockerDownError';
}

/** The daemon answered with an error. */
export class DockerError extends Error {
  override name = 'DockerError';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export interface CliCall {
  signal?: AbortSignal;
  input?: AsyncIterable<Uint8Array>;
  onLine?: (line: string) => void;
}

export interface EngineCall {
  query?: Record<string, string>;
  json?: unknown;
  tar?: Uint8Array;
  signal?: AbortSignal;
}

/**
 * The local Docker daemon. The Engine API serves most calls: the life of containers, exec, statistics, events, reading
 * a container's files, and inspecting and removing images and networks. Each start of the CLI would cost a sixth of
 * `docker run`, and the CLI cannot set `NetworkDisabled`. The CLI serves image transfers (pull, load, save, commit,
 * import), creating the jobs' bridge, and running a helper to its end.
 */
export class DockerEngine {
  #version: string | undefined;

  constructor(readonly socket: string) {}

  /** The daemon that the `docker` command would use. */
  static async find(): Promise<DockerEngine> {
    const context = ['context', 'inspect', '--format', '{{.Endpoints.docker.Host}}'];
    const host =
      process.env.DOCKER_HOST ||
      (await execa('docker', context, { reject: false })).stdout ||
      'unix:///var/run/docker.sock';
    if (!host.startsWith('unix://')) {
      throw new DockerDownError(`Docker at ${host} is not a local socket, and a runner shares files with its daemon`);
    }
    return new DockerEngine(host.slice('unix://'.length));
  }

  /** What a `docker` process needs in order to reach this daemon. */
  get environment(): NodeJS.ProcessEnv {
    return { ...process.env, DOCKER_HOST: `unix://${this.socket}`, DOCKER_CONTEXT: undefined };
  }

  /** Runs the `docker` CLI and returns its stdout. On failure, the error's message is the CLI's stderr. */
  async cli(args: string[], { signal, input, onLine }: CliCall = {}): Promise<string> {
    const options = {
      env: this.environment,
      extendEnv: false,
      input: Readable.from(input ?? [], { objectMode: false }),
      reject: false,
    } as const;
    const docker = execa('docker', args, { ...options, ...(signal && { cancelSignal: signal }) });
    if (onLine) createInterface({ input: docker.stdout }).on('line', onLine);
    const result = await docker;
    signal?.throwIfAborted();
    if (!result.failed) return result.stdout;
    await this.ping();
    throw new DockerError(
      500,
      (result.stderr || messageOf(result)).replace(/^Error response from daemon: /, '').trim(),
    );
  }

  async ping(): Promise<void> {
    const response = await this.send('GET', '/_ping', { signal: AbortSignal.timeout(10_000) });
    response.resume();
    this.#version = String(response.headers['api-version']);
  }

  /** What the path of every call begins with. */
  async apiPrefix(): Promise<string> {
    if (!this.#version) await this.ping();
    return `/v${this.#version}`;
  }

  async json<Reply>(method: string, path: string, call: EngineCall = {}): Promise<Reply> {
    const body = await text(await this.open(method, path, call)).catch((error) => {
      throw error instanceof DockerError || error instanceof DockerDownError ? error : this.down(error);
    });
    return (body ? JSON.parse(body) : undefined) as Reply;
  }

  async open(method: string, path: string, call: EngineCall = {}): Promise<IncomingMessage> {
    const query = call.query ? `?${new URLSearchParams(call.query)}` : '';
    const response = await this.send(method, `${await this.apiPrefix()}${path}${query}`, call);
    const status = response.statusCode ?? 500;
    if (status < 400) return response;
    const body = await text(response);
    throw new DockerError(status, body.startsWith('{') ? (JSON.parse(body) as { message: string }).message : body);
  }

  /** Makes a call that Docker upgrades to a two-way stream. */
  async hijack(path: string, json?: object): Promise<Socket> {
    const prefix = await this.apiPrefix();
    const headers = { 'content-type': 'application/json', connection: 'Upgrade', upgrade: 'tcp' };
    return new Promise((resolve, reject) => {
      request({ socketPath: this.socket, method: 'POST', path: `${prefix}${path}`, headers, agent: false })
        .on('upgrade', (_response, socket, head) => {
          socket.on('error', () => {}).unshift(head);
          resolve(socket);
        })
        .on('response', (response) =>
          text(response).then((body) => reject(new DockerError(response.statusCode ?? 500, body)), reject),
        )
        .on('error', (error) => reject(this.down(error)))
        .end(JSON.stringify(json));
    });
  }

  private send(method: string, path: string, { json, tar, signal }: EngineCall): Promise<IncomingMessage> {
    const headers = { 'content-type': tar ? 'application/x-tar' : 'application/json' };
    return new Promise((resolve, reject) => {
      // A new connection each time: an old one would still be served by a daemon that is shutting down.
      request({ socketPath: this.socket, method, path, headers, signal, agent: false }, resolve)
        .on('error', (error) => reject(this.down(error)))
        .end(tar ?? (json === undefined ? undefined : JSON.stringify(json)));
    });
  }

  private down(cause: unknown): DockerDownError {
    // The daemon may restart with another API version.
    this.#version = undefined;
    const why = hasCode(cause, 'EACCES') ? 'this user may not use it' : 'it does not answer';
    return new DockerDownError(`cannot reach Docker at ${this.socket}: ${why}`, { cause });
  }
}

/** For `.catch`: turns Docker's "no such object" into `undefined`. */
export function ignoreNotFound(error: unknown): undefined {
  if (error instanceof DockerError && error.status === 404) return undefined;
  throw error;
}
