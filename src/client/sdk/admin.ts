import type { DataSet, Group, Page, RemovedUser, Repository, Runner, User } from '../../model/records/records.js';
import type { Garbage } from '../../model/replay-contract.js';
import type { ClientContext } from './context.js';
import type { CallOptions, ListOptions } from './options.js';

export type GroupWithMembers = Group & { members: string[] };

/** Users, groups, runners, repositories and upkeep. Changing any of them takes an admin. */
export class Admin {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** Adds a user, and returns a token that cannot be shown again. */
  addUser(
    username: string,
    { admin = false, account, signal }: CallOptions & { admin?: boolean; account?: string | undefined } = {},
  ): Promise<User & { token: string }> {
    return this.#context.http.json('POST', '/berth/v1/users', {
      json: { username, is_admin: admin, account },
      signal,
      retryTimeoutMs: 0,
    });
  }

  /** From now on the user's new containers that mount a host folder run as this Unix account. */
  setAccount(name: string, account: string | null, { signal }: CallOptions = {}): Promise<User> {
    return this.#context.http.json('PUT', `/berth/v1/users/${encodeURIComponent(name)}`, { json: { account }, signal });
  }

  /**
   * Ends a user's tokens, jobs and workspaces. Their data stays, unless `giveTo` hands it on, which can also be done
   * later.
   */
  removeUser(name: string, { giveTo, signal }: CallOptions & { giveTo?: string } = {}): Promise<RemovedUser> {
    const call = { query: { give_to: giveTo }, signal, open: true };
    return this.#context.http.json('DELETE', `/berth/v1/users/${encodeURIComponent(name)}`, call);
  }

  /** Lets a removed user back in, and returns a token that cannot be shown again. */
  restoreUser(name: string, { signal }: CallOptions = {}): Promise<User & { token: string }> {
    const path = `/berth/v1/users/${encodeURIComponent(name)}/restore`;
    return this.#context.http.json('POST', path, { signal, retryTimeoutMs: 0 });
  }

  listUsers(options?: ListOptions): Promise<Page<User>> {
    return this.#context.list('/arvados/v1/users', options);
  }

  /** Adds a user to a group or removes them. Creates the group if need be. */
  setMember(group: string, username: string, isMember: boolean, options: CallOptions = {}): Promise<GroupWithMembers> {
    const path = `/berth/v1/groups/${encodeURIComponent(group)}/members/${encodeURIComponent(username)}`;
    return this.#context.http.json(isMember ? 'PUT' : 'DELETE', path, options);
  }

  listGroups(options?: ListOptions): Promise<Page<GroupWithMembers>> {
    return this.#context.list('/arvados/v1/groups', options);
  }

  /** Fetches the repository once, so that a wrong URL fails now. From then on every user may mount the repository. */
  addRepository(name: string, url: string, { signal }: CallOptions = {}): Promise<Repository> {
    return this.#context.http.json('POST', '/berth/v1/repositories', { json: { name, url }, signal, open: true });
  }

  removeRepository(name: string, options: CallOptions = {}): Promise<Repository> {
    return this.#context.http.json('DELETE', `/berth/v1/repositories/${encodeURIComponent(name)}`, options);
  }

  listRepositories(options?: ListOptions): Promise<Page<Repository>> {
    return this.#context.list('/berth/v1/repositories', options);
  }

  /** Promises that a host folder stays the same until its version changes, so that jobs which read it are reused. */
  setDataSet(folder: string, version: string, { signal }: CallOptions = {}): Promise<DataSet> {
    return this.#context.http.json('PUT', '/berth/v1/data_sets', { json: { folder, version }, signal });
  }

  removeDataSet(folder: string, { signal }: CallOptions = {}): Promise<DataSet> {
    return this.#context.http.json('DELETE', '/berth/v1/data_sets', { query: { folder }, signal });
  }

  async listDataSets(options: CallOptions = {}): Promise<DataSet[]> {
    return (await this.#context.http.json<{ items: DataSet[] }>('GET', '/berth/v1/data_sets', options)).items;
  }

  /** Makes a token with which any number of machines can join as runners, for `ttl`: 15 minutes by default. */
  newJoinToken({
    ttl,
    signal,
  }: CallOptions & { ttl?: number | string } = {}): Promise<{ token: string; urls: string[] }> {
    return this.#context.http.json('POST', '/berth/v1/join_tokens', { json: { ttl }, signal });
  }

  async listRunners(options: CallOptions = {}): Promise<Runner[]> {
    return (await this.#context.http.json<{ items: Runner[] }>('GET', '/berth/v1/runners', options)).items;
  }

  /**
   * The runner gets no new jobs. With `now`, its jobs that have a checkpoint move elsewhere, and the others still go on.
   * `undo` also brings back a runner that was set aside.
   */
  drainRunner(
    name: string,
    { undo = false, now, signal }: CallOptions & { undo?: boolean; now?: boolean } = {},
  ): Promise<Runner> {
    return this.#context.http.json(undo ? 'DELETE' : 'PUT', `/berth/v1/runners/${encodeURIComponent(name)}/drain`, {
      query: { now },
      signal,
    });
  }

  /** With `force`, the runner's remaining jobs are retried elsewhere. */
  removeRunner(name: string, { force = false, signal }: CallOptions & { force?: boolean } = {}): Promise<Runner> {
    return this.#context.http.json('DELETE', `/berth/v1/runners/${encodeURIComponent(name)}`, {
      query: { force },
      signal,
    });
  }

  collectGarbage({ dryRun = false, signal }: CallOptions & { dryRun?: boolean } = {}): Promise<Garbage> {
    return this.#context.http.json('POST', '/berth/v1/gc', { query: { dry_run: dryRun }, signal, open: true });
  }
}
