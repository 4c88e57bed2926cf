import type { PushedImage } from '../../model/records/records.js';
import type { Workspace, WorkspaceInput } from '../../model/requests/workspace.js';
import type { ClientContext } from './context.js';
import type { CallOptions, SubmitOptions } from './options.js';

const BASE = '/berth/v1/workspaces';
const pathOf = (id: string) => `${BASE}/${encodeURIComponent(id)}`;

/** Long-lived containers that keep their files. An `id` is a uuid, or the name of one of your own. */
export class Workspaces {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** Returns once the workspace is queued. Its `request_uuid` is what `watch`, `logs`, `exec` and `connect` take. */
  start(workspace: WorkspaceInput, options: SubmitOptions = {}): Promise<Workspace> {
    return this.#context.http.json('POST', BASE, { ...this.#context.once(options), json: workspace, open: true });
  }

  async list({ signal }: CallOptions = {}): Promise<Workspace[]> {
    return (await this.#context.http.json<{ items: Workspace[] }>('GET', BASE, { signal })).items;
  }

  show(id: string, { signal }: CallOptions = {}): Promise<Workspace> {
    return this.#context.http.json('GET', pathOf(id), { signal });
  }

  /** Returns once the workspace's files have been saved. */
  async stop(id: string, { signal }: CallOptions = {}): Promise<Workspace> {
    let workspace = await this.#context.http.json<Workspace>('POST', `${pathOf(id)}/stop`, { signal });
    while (workspace.status === 'stopping')
      workspace = await this.#context.http.json(
        'GET',
        pathOf(workspace.uuid),
        this.#context.withReconnect({ query: { wait: true }, signal }),
      );
    return workspace;
  }

  resume(id: string, { signal }: CallOptions = {}): Promise<Workspace> {
    return this.#context.http.json('POST', `${pathOf(id)}/resume`, { signal });
  }

  /** The image has the workspace's name, unless it is given another. */
  snapshot(id: string, { name, signal }: CallOptions & { name?: string | undefined } = {}): Promise<PushedImage> {
    return this.#context.http.json('POST', `${pathOf(id)}/snapshot`, { json: { name }, signal, open: true });
  }

  remove(id: string, { force = false, signal }: CallOptions & { force?: boolean } = {}): Promise<Workspace> {
    return this.#context.http.json('DELETE', pathOf(id), { query: { force }, signal });
  }
}
