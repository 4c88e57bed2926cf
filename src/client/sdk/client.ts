import type { Socket } from 'node:net';
import type { Collection, Container, ContainerRequest, Job, Page, Reading, User } from '../../model/records/records.js';
import { type ResourceUse, resourceUseOf } from '../../model/records/resource-use.js';
import type { Explanation } from '../../model/requests/explanation.js';
import type { Forgotten } from '../../model/requests/forgotten.js';
import type { RequestInput, RequestUpdate, RerunInput } from '../../model/requests/request.js';
import { progressMark, type Status } from '../../model/requests/states.js';
import { Http } from '../http.js';
import { findConnection } from '../local/home.js';
import type { Listing } from '../project/listing.js';
import { copyIn } from '../sftp/copy-in.js';
import { copyOut } from '../sftp/copy-out.js';
import type { CopyOptions } from '../sftp/copy-rules.js';
import { Admin } from './admin.js';
import { type AttemptOptions, attemptNotice, chosenAttempt } from './attempts.js';
import { Batches, type Verb } from './batches.js';
import { COLLECTIONS, collectionUuidOf, type InputMount, mountOf } from './collections.js';
import { ClientContext } from './context.js';
import type { FileEntry, GetOptions } from './get.js';
import { getInto, listFiles } from './get.js';
import { Images } from './images.js';
import { containerLog, type LogChunk, type LogOptions } from './logs.js';
import { Network } from './network.js';
import { Notifications } from './notifications.js';
import type { CallOptions, ClientOptions, ListOptions, SubmitOptions } from './options.js';
import { onceStopped } from './outputs.js';
import { type PutOptions, putPath } from './put.js';
import { type InputOptions, putInput } from './put-input.js';
import { connectTo, type ExecOptions, execIn } from './sessions.js';
import { Sharing } from './sharing.js';
import { Storage } from './storage.js';
import { Tokens } from './tokens.js';
import { Workspaces } from './workspaces.js';

const REQUESTS = '/arvados/v1/container_requests';

/** Berth's SDK. Wherever it takes an `id`, that is a uuid, the end of one, or a name. */
export class Client {
  readonly batches: Batches;
  readonly images: Images;
  readonly network: Network;
  readonly sharing: Sharing;
  readonly storage: Storage;
  readonly workspaces: Workspaces;
  readonly tokens: Tokens;
  readonly notifications: Notifications;
  readonly admin: Admin;
  readonly #http: Http;
  readonly #context: ClientContext;

  constructor(options: ClientOptions = {}) {
    this.#http = new Http(findConnection(options));
    this.#context = new ClientContext(this.#http, options.reconnectMs ?? 600_000);
    this.batches = new Batches(this.#context);
    this.images = new Images(this.#context);
    this.network = new Network(this.#context);
    this.sharing = new Sharing(this.#context);
    this.storage = new Storage(this.#context);
    this.workspaces = new Workspaces(this.#context);
    this.tokens = new Tokens(this.#context);
    this.notifications = new Notifications(this.#context);
    this.admin = new Admin(this.#context);
  }

  get url(): string {
    return this.#http.connection.url;
  }

  /** Stores a request, Committed unless it says otherwise. A reused result comes back already Final. */
  submit(request: RequestInput, options: SubmitOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('POST', REQUESTS, {
      ...this.#context.once(options),
      json: { state: 'Committed', ...request },
    });
  }

  /** Throws what `submit` would throw, and stores nothing. */
  async check(request: RequestInput, { signal }: CallOptions = {}): Promise<void> {
    await this.#http.json('POST', '/berth/v1/check', { json: { state: 'Committed', ...request }, signal });
  }

  /** Submits and waits. A job that fails is no error: look at `outcome`. */
  async run(request: RequestInput, options: SubmitOptions = {}): Promise<Job> {
    return this.wait((await this.submit(request, options)).uuid, options);
  }

  /**
   * Shows which container would satisfy the request, and starts nothing. Call `setPriority` to go ahead. A request that
   * waits for others has no container to show yet.
   */
  async preview(request: RequestInput, options: SubmitOptions = {}): Promise<Job> {
    const { uuid } = await this.submit({ ...request, priority: 0 }, options);
    return this.#until(uuid, options, (job) => job.container !== null || job.blocked);
  }

  /**
   * Requests a new container with this request's image and inputs, whatever their names mean now. With `resume` it goes
   * on from the last checkpoint. The other options change its resources and limits.
   */
  async rerun(
    id: string,
    { signal, idempotencyKey, ...changes }: SubmitOptions & RerunInput = {},
  ): Promise<ContainerRequest> {
    const { resume, runtime_constraints, scheduling_parameters, secret_mounts, priority, notify } = changes;
    if (resume) await this.settled(id, { signal });
    return this.#http.json('POST', `${await this.#jobPath(id, { signal })}/rerun`, {
      ...this.#context.once({ signal, idempotencyKey }),
      json: { resume, runtime_constraints, scheduling_parameters, secret_mounts, priority, notify },
    });
  }

  /** Like `show`, but after a cancel it waits until the container has stopped and its files are stored. */
  async settled(id: string, { signal }: CallOptions = {}): Promise<Job> {
    return onceStopped(this.#context, await this.show(id, { signal }), { signal });
  }

  /** Sends a running job a signal such as `USR1`. The job goes on, but its result is never reused. */
  async sendSignal(id: string, name: string | number, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    const path = `${await this.#jobPath(id, { signal })}/signal`;
    // Not retried: a signal whose reply was lost would be sent twice.
    return this.#http.json('POST', path, { json: { signal: name }, signal, retryTimeoutMs: 0 });
  }

  /** Stops a running job, and queues it again. That costs no attempt. */
  async requeue(id: string, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('POST', `${await this.#jobPath(id, { signal })}/requeue`, { signal, retryTimeoutMs: 0 });
  }

  /** The request, with its container. */
  async show(id: string, { signal }: CallOptions = {}): Promise<Job> {
    return this.#http.json('GET', await this.#jobPath(id, { signal }), { signal });
  }

  /** Why the request waits, why it failed, or why it was not reused. */
  async why(id: string, { signal }: CallOptions = {}): Promise<Explanation> {
    return this.#http.json('GET', `${await this.#jobPath(id, { signal })}/why`, { signal });
  }

  /**
   * Withdraws the result of a request, or those of a batch, from reuse. Its output and log stay. Only the user who ran
   * a container, or an admin, may withdraw it.
   */
  async forget(id: string, { signal }: CallOptions = {}): Promise<Forgotten[]> {
    const { uuid } = await this.batches.identify(id, { signal });
    return (await this.#http.json<{ items: Forgotten[] }>('POST', `/berth/v1/jobs/${uuid}/forget`, { signal })).items;
  }

  /** Returns once the request is Final, whatever its outcome. */
  async wait(id: string, { signal }: CallOptions = {}): Promise<Job> {
    const path = await this.#jobPath(id, { signal });
    for (;;) {
      const job = await this.#http.json<Job>(
        'GET',
        path,
        this.#context.withReconnect({ query: { wait: 'final' }, signal }),
      );
      if (job.state === 'Final') return job;
    }
  }

  /** The request now, and again whenever its status, its reason for waiting or its attempt changes, until Final. */
  async *watch(id: string, { signal }: CallOptions = {}): AsyncGenerator<Job> {
    const path = await this.#jobPath(id, { signal });
    for (let seen = ''; ; ) {
      const job = await this.#http.json<Job>(
        'GET',
        path,
        this.#context.withReconnect({ query: { wait: 'change', seen }, signal }),
      );
      if (progressMark(job) !== seen) yield job;
      if (job.state === 'Final') return;
      seen = progressMark(job);
    }
  }

  /**
   * The log of the latest attempt, or of the one that `attempt` or a container's uuid names. With `follow` it is live
   * and, unless an attempt was named, goes on through any further attempts.
   */
  async *logs(id: string, options: LogOptions = {}): AsyncGenerator<LogChunk> {
    const { follow = false, timestamps, signal, onNotice } = options;
    let job = await this.show(id, { signal });
    const chosen = chosenAttempt(job, id, options.attempt);
    for (
      let index = chosen ?? Math.max(job.attempts.length - 1, 0), { tail } = options;
      ;
      index += 1, tail = undefined
    ) {
      if (follow && !job.attempts[index] && job.state !== 'Final') {
        job = await this.#until(job.uuid, { signal }, ({ attempts }) => attempts.length > index);
      }
      const attempt = job.attempts[index];
      if (!attempt) return;
      if (chosen === undefined && job.attempts.length > 1) onNotice?.(attemptNotice(job, index));
      const call = this.#context.withReconnect({ follow, tail, timestamps, signal });
      yield* containerLog(this.#http, attempt.container_uuid, call);
      if (!follow || chosen !== undefined) return;
    }
  }

  /** A container's peak memory and its use of cores and GPUs. Null if it has not run for two seconds. */
  async resourceUse(container: Container, { signal }: CallOptions = {}): Promise<ResourceUse | null> {
    const path = `/berth/v1/containers/${container.uuid}/readings`;
    return resourceUseOf(container, (await this.#http.json<{ items: Reading[] }>('GET', path, { signal })).items);
  }

  async update(id: string, changes: RequestUpdate, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('PUT', await this.#requestPath(id, { signal }), { json: changes, signal });
  }

  /**
   * Priority is from 0 to 1000. At 0 the request is held, and its container is stopped unless another request wants it.
   */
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

  /**
   * Freezes the container once all of its requests ask for a pause. The container keeps its resources on the runner.
   */
  pause(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'pause', options);
  }

  resume(id: string, options?: CallOptions): Promise<ContainerRequest> {
    return this.#steer(id, 'resume', options);
  }

  /** Runs a command in a running job or workspace, and returns its exit code. */
  exec(id: string, command: string[], options: ExecOptions = {}): Promise<number> {
    return execIn(this.#context, id, command, options);
  }

  /**
   * Copies a local file or folder into a running job or workspace, by the rules of `docker cp`. A relative `destination`
   * begins at the container's root, and `~` is its user's home.
   */
  copyTo(id: string, source: string, destination: string, options: CopyOptions = {}): Promise<void> {
    return copyIn((command, call) => this.exec(id, command, call), source, destination, options);
  }

  /** Copies a file or folder out of a running job or workspace. A copy that fails changes no local file. */
  copyFrom(id: string, source: string, destination: string, options: CopyOptions = {}): Promise<void> {
    return copyOut((command, call) => this.exec(id, command, call), source, destination, options);
  }

  /** A connection to a port on the container's own loopback. With UDP, each datagram travels in a frame. */
  connect(
    id: string,
    port: number,
    { protocol = 'tcp', signal }: CallOptions & { protocol?: 'tcp' | 'udp' } = {},
  ): Promise<Socket> {
    return connectTo(this.#context, id, port, protocol, signal);
  }

  /** A link to the dashboard that logs this user in, once and within an hour. */
  async loginLink({ signal }: CallOptions = {}): Promise<string> {
    const { code } = await this.#http.json<{ code: string }>('POST', '/berth/v1/login_codes', { signal });
    return `${this.url.replace(/\/+$/, '')}/#/login/${code}`;
  }

  listRequests(
    options?: ListOptions & { status?: Status[] | undefined; runner?: string | undefined },
  ): Promise<Page<ContainerRequest>> {
    return this.#context.list(REQUESTS, options);
  }

  listContainers(options?: ListOptions): Promise<Page<Container>> {
    return this.#context.list('/arvados/v1/containers', options);
  }

  listCollections(options?: ListOptions & { include_trash?: boolean }): Promise<Page<Collection>> {
    return this.#context.list(COLLECTIONS, options);
  }

  /** Stores a file or folder as a collection, and sends only the blocks that have changed. */
  put(path: string, options: PutOptions = {}): Promise<Collection> {
    return putPath(this.#context, path, options);
  }

  /** @internal Stores the files that the CLI has selected for an input. The result may lack its manifest. */
  putInput(listing: Listing, options: InputOptions = {}): Promise<Collection> {
    return putInput(this.#context, listing, options);
  }

  /**
   * Fetches a collection, or a request's output, into a folder. Files of the same name are replaced, unless that
   * would lose an edit, or the job did not succeed; `onNotice` then says where the fetched ones went.
   * `id` may go on with `/path/inside`, and then also reads from a job that is still running.
   */
  get(id: string, destination: string, options: GetOptions = {}): Promise<void> {
    return getInto(this.#context, id, destination, options);
  }

  /** The files of a collection or an output, or those that a running job has written so far. */
  ls(id: string, options: AttemptOptions = {}): Promise<FileEntry[]> {
    return listFiles(this.#context, id, options);
  }

  /** A mount of what `get` would fetch. A request need not have ended: the job that mounts it then waits for it. */
  mountOf(id: string, options: CallOptions = {}): Promise<InputMount> {
    return mountOf(this.#context, id, options);
  }

  /** Moves a collection, or a request's output, to the trash, to be deleted later. With `now` it cannot be restored. */
  async trash(id: string, { now = false, signal }: CallOptions & { now?: boolean } = {}): Promise<Collection> {
    return this.#http.json('DELETE', `${COLLECTIONS}/${await collectionUuidOf(this.#context, id, { signal })}`, {
      query: { now },
      signal,
    });
  }

  /** Restores a trashed collection. That has no name any more, so this takes the whole uuid. */
  untrash(uuid: string, { signal }: CallOptions = {}): Promise<Collection> {
    return this.#http.json('POST', `${COLLECTIONS}/${encodeURIComponent(uuid)}/untrash`, { signal });
  }

  /** Lets a user or a group read and mount a collection, or with `revoke` stops that. Returns its uuid. */
  async share(
    id: string,
    reader: string,
    { revoke = false, signal }: CallOptions & { revoke?: boolean } = {},
  ): Promise<string> {
    const uuid = await collectionUuidOf(this.#context, id, { signal });
    await this.#http.json(
      revoke ? 'DELETE' : 'PUT',
      `/berth/v1/collections/${uuid}/readers/${encodeURIComponent(reader)}`,
      { signal },
    );
    return uuid;
  }

  currentUser({ signal }: CallOptions = {}): Promise<User> {
    return this.#http.json('GET', '/arvados/v1/users/current', { signal });
  }

  /**
   * A new token for oneself or, from an admin, for another user. `revokeOthers` ends all the user's earlier ones. `ttl`,
   * in seconds or as in `12h`, limits its life.
   */
  async newToken(
    options: CallOptions & { username?: string | undefined; revokeOthers?: boolean; ttl?: number | string } = {},
  ): Promise<string> {
    const json = { username: options.username, revoke_others: options.revokeOthers, ttl: options.ttl };
    return (
      await this.#http.json<{ token: string }>('POST', '/berth/v1/tokens', {
        json,
        signal: options.signal,
        retryTimeoutMs: 0,
      })
    ).token;
  }

  async #steer(id: string, verb: Verb, { signal }: CallOptions = {}): Promise<ContainerRequest> {
    return this.#http.json('POST', `${await this.#requestPath(id, { signal })}/${verb}`, { signal });
  }

  async #until(uuid: string, options: CallOptions, isReady: (job: Job) => boolean): Promise<Job> {
    let latest: Job | undefined;
    for await (latest of this.watch(uuid, options)) if (isReady(latest)) break;
    return latest as Job;
  }

  async #requestPath(id: string, options: CallOptions): Promise<string> {
    return `${REQUESTS}/${await this.#context.uuidOf(id, ['request'], options)}`;
  }

  async #jobPath(id: string, options: CallOptions): Promise<string> {
    return `/berth/v1/jobs/${await this.#context.uuidOf(id, ['request'], options)}`;
  }
}
