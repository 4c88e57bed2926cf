import { isUuid } from '../../model/ids.js';
import type { PushedImage } from '../../model/records/records.js';
import type { Workspace, WorkspaceChangesInput, WorkspaceInput } from '../../model/requests/workspace.js';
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

  /** The options change its resources or its app, for this run and later ones. */
  resume(id: string, { signal, ...changes }: CallOptions & WorkspaceChangesInput = {}): Promise<Workspace> {
    const { runtime_constraints, scheduling_parameters, priority, app } = changes;
    const json = { runtime_constraints, scheduling_parameters, priority, app };
    return this.#context.http.json('POST', `${pathOf(id)}/resume`, { json, signal });
  }

  /** A link that opens a port in a browser, once and within an hour. Here `id` names a workspace or any job. */
  async appLink(id: string, port: number | string, { signal }: CallOptions = {}): Promise<string> {
    const uuid = isUuid(id, 'workspace')
      ? (await this.show(id, { signal })).request_uuid
      : await this.#context.uuidOf(id, ['request'], { signal });
    const path = `/berth/v1/jobs/${uuid}/app_links`;
    return (await this.#context.http.json<{ url: string }>('POST', path, { json: { port }, signal })).url;
  }

  /** The image has the workspace's name, unless it is given another. */
  snapshot(id: string, { name, signal }: CallOptions & { name?: string | undefined } = {}): Promise<PushedImage> {
    return this.#context.http.json('POST', `${pathOf(id)}/snapshot`, { json: { name }, signal, open: true });
  }

  remove(id: string, { force = false, signal }: CallOptions & { force?: boolean } = {}): Promise<Workspace> {
    return this.#context.http.json('DELETE', pathOf(id), { query: { force }, signal });
  }
}
