import { randomUUID } from 'node:crypto';
import { isUuid } from '../model/ids.js';
import type { Filter } from '../model/listing.js';
import type { Collection, Container, ContainerRequest, Job, Page, User } from '../model/records.js';
import type { RequestInput, RequestUpdate } from '../model/request.js';
import { progressMark } from '../model/states.js';
import { type FileEntry, getInto, type Located, listFiles, openCollection, putPath } from './collections.js';
import { findConnection } from './home.js';
import { Http } from './http.js';
import { containerLog, type LogChunk } from './logs.js';
import type { CallOptions, TransferOptions } from './options.js';

export interface ClientOptions {
  /** Defaults to `BERTH_URL`, then to the Berth that runs on this machine. */
  url?: string;
  /** Defaults to `BERTH_TOKEN`, then to the admin token of the Berth on this machine. */
  token?: string;
  /** The folder of a Berth on this machine. With it, the environment is not read. */
  home?: string;
  /** How long waits, logs and transfers ride out an outage. Ten minutes by default. */
  reconnectMs?: number;
}

export interface SubmitOptions extends CallOptions {
  /** Submits with the same key make one request, even from different processes. */
  idempotencyKey?: string;
}

export interface ListOptions extends CallOptions {
  filters?: Filter[];
  /** Such as `['created_at desc']`. */
  order?: string[];
  /** 100 by default, and at most 1000. */
  limit?: number;
  offset?: number;
  count?: 'exact' | 'none';
}

const REQUESTS = '/arvados/v1/container_requests';

/** Berth's SDK. Wherever it takes an `id`, that is a uuid, the end of one, or a name. */
export class Client {
  readonly #http: Http;
  readonly #patienceMs: number;

  constructor(options: ClientOptions = {}) {
    this.#http = new Http(findConnection(options));
    this.#patienceMs = options.reconnectMs ?? 600_000;
  }

  get url(): string {
    return this.#http.connection.url;
  }

  /** Stores a request, Committed unless it says otherwise. A reused result comes back already Final. */
  submit(
    request: RequestInput,
    { signal, idempotencyKey = randomUUID() }: SubmitOptions = {},
  ): Promise<ContainerRequest> {
    const headers = { 'idempotency-key': encodeURIComponent(idempotencyKey) };
    return this.#http.json('POST', REQUESTS, { json: { state: 'Committed', ...request }, headers, signal });
  }

  /** Throws what `submit` would throw, and stores nothing. */
  async check(request: RequestInput, { signal }: CallOptions = {}): Promise<void> {
    await this.#http.json('POST', '/berth/v1/check', { json: { state: 'Committed', ...request }, signal });
  }

  /** Submits and waits. A job that fails is no error: look at `outcome`. */
  async run(request: RequestInput, options: SubmitOptions = {}): Promise<Job> {
    return this.wait((await this.submit(request, options)).uuid, options);
  }

  /** Shows which container would satisfy the request, and starts nothing. `setPriority` accepts the offer. */
  async preview(request: RequestInput, options: SubmitOptions = {}): Promise<Job> {
    const { uuid } = await this.submit({ ...request, priority: 0 }, options);
    return this.#until(uuid, options, (job) => job.container !== null);
  }

  /** The request, with its container. */
  async show(id: string, { signal }: CallOptions = {}): Promise<Job> {
    return this.#http.json('GET', `/berth/v1/jobs/${await this.#uuidOf(id, signal)}`, { signal });
  }

  /** Returns once the request is Final, whatever its outcome. */
  async wait(id: string, { signal }: CallOptions = {}): Promise<Job> {
    const path = `/berth/v1/jobs/${await this.#uuidOf(id, signal)}`;
    for (;;) {
      const job = await this.#http.json<Job>('GET', path, { query: { wait: 'final' }, ...this.#patient({ signal }) });
      if (job.state === 'Final') return job;
    }
  }

  /** The request now, and again whenever its status, its reason for waiting or its attempt changes, until Final. */
  async *watch(id: string, { signal }: CallOptions = {}): AsyncGenerator<Job> {
    const path = `/berth/v1/jobs/${await this.#uuidOf(id, signal)}`;
    for (let seen = ''; ; ) {
      const job = await this.#http.json<Job>('GET', path, {
        query: { wait: 'change', seen },
        ...this.#patient({ signal }),
      });
      if (progressMark(job) !== seen) yield job;
      if (job.state === 'Final') return;
      seen = progressMark(job);
    }
  }

  /** The log of the current attempt. With `follow`, it is live and goes on through any further attempts. */
  async *logs(
    id: string,
    { follow = false, signal }: CallOptions & { follow?: boolean } = {},
  ): AsyncGenerator<LogChunk> {
    let job = await this.show(id, { signal });
    let index = Math.max(job.attempts.length - 1, 0);
    do {
      if (follow && !job.attempts[index] && job.state !== 'Final') {
        job = await this.#until(job.uuid, { signal }, ({ attempts }) => attempts.length > index);
      }
      const attempt = job.attempts[index++];
      if (!attempt) return;
      yield* containerLog(this.#http, attempt.container_uuid, { follow, ...this.#patient({ signal }) });
    } while (follow);
  }

  async update(id: string, changes: RequestUpdate, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('PUT', `${REQUESTS}/${await this.#uuidOf(id, signal)}`, { json: changes, signal });
  }

  /** From 0 to 1000. At 0 the request is held, and a container that only it wants is stopped. */
  setPriority(id: string, priority: number, options?: CallOptions): Promise<ContainerRequest> {
    return this.update(id, { priority }, options);
  }

  /** Makes the request Final. Its container gets TERM and a grace time, unless another request wants it. */
  cancel(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'cancel', options);
  }

  /** A cancel with no grace time. */
  kill(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'kill', options);
  }

  /** Freezes the container once all of its requests ask for it. It keeps its share of the runner. */
  pause(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'pause', options);
  }

  resume(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'resume', options);
  }

  listRequests(options?: ListOptions): Promise<Page<ContainerRequest>> {
    return this.#list(REQUESTS, options);
  }

  listContainers(options?: ListOptions): Promise<Page<Container>> {
    return this.#list('/arvados/v1/containers', options);
  }

  listCollections(options?: ListOptions): Promise<Page<Collection>> {
    return this.#list('/arvados/v1/collections', options);
  }

  listUsers(options?: ListOptions): Promise<Page<User>> {
    return this.#list('/arvados/v1/users', options);
  }

  /** Stores a file or folder as a collection, and sends only the blocks that have changed. */
  put(path: string, { name, ...options }: TransferOptions & { name?: string | undefined } = {}): Promise<Collection> {
    return putPath(this.#http, path, name, this.#patient(options));
  }

  /**
   * Fetches a collection, or a request's output, into a folder. Files of the same name are replaced, and others
   * are left alone. `id` may go on with `/path/inside`.
   */
  get(id: string, destination: string, options: TransferOptions = {}): Promise<void> {
    return getInto(this.#http, id, destination, this.#patient(options));
  }

  /** The files that `get` would fetch. */
  ls(id: string, options: CallOptions = {}): Promise<FileEntry[]> {
    return listFiles(this.#http, id, options);
  }

  /** The hash and path that an id of `get` stands for, as a mount needs them. */
  async locate(id: string, options: CallOptions = {}): Promise<Located> {
    const { tree: _, ...located } = await openCollection(this.#http, id, options);
    return located;
  }

  currentUser({ signal }: CallOptions = {}): Promise<User> {
    return this.#http.json('GET', '/arvados/v1/users/current', { signal });
  }

  /** For admins. The token cannot be shown again. */
  addUser(
    username: string,
    { admin = false, signal }: CallOptions & { admin?: boolean } = {},
  ): Promise<User & { token: string }> {
    return this.#http.json('POST', '/berth/v1/users', { json: { username, is_admin: admin }, signal, patienceMs: 0 });
  }

  /** A new token for oneself or, from an admin, for another user. `revokeOthers` ends all the user's earlier ones. */
  async newToken(
    options: CallOptions & { username?: string | undefined; revokeOthers?: boolean } = {},
  ): Promise<string> {
    const json = { username: options.username, revoke_others: options.revokeOthers };
    const call = { json, signal: options.signal, patienceMs: 0 };
    return (await this.#http.json<{ token: string }>('POST', '/berth/v1/tokens', call)).token;
  }

  async #steer(id: string, verb: string, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('POST', `${REQUESTS}/${await this.#uuidOf(id, signal)}/${verb}`, { signal });
  }

  #list<Item>(path: string, { signal, ...query }: ListOptions = {}): Promise<Page<Item>> {
    return this.#http.json('GET', path, { query, signal });
  }

  async #until(uuid: string, options: CallOptions, isReady: (job: Job) => boolean): Promise<Job> {
    let latest: Job | undefined;
    for await (latest of this.watch(uuid, options)) if (isReady(latest)) break;
    return latest as Job;
  }

  async #uuidOf(id: string, signal: AbortSignal | undefined): Promise<string> {
    if (isUuid(id, 'request')) return id;
    return (await this.#http.json<{ uuid: string }>('GET', '/berth/v1/lookup', { query: { id }, signal })).uuid;
  }

  #patient<Options extends CallOptions>(options: Options): Options & { patienceMs: number } {
    return { ...options, patienceMs: this.#patienceMs };
  }
}
