import { isUuid } from '../../model/ids.js';
import type { BatchCurves, BatchTable } from '../../model/metrics/records.js';
import type { NotifyInput } from '../../model/notifications/notify.js';
import type { Batch } from '../../model/records/records.js';
import type { RequestInput } from '../../model/requests/request.js';
import type { ClientContext } from './context.js';
import { locate } from './locate.js';
import type { CallOptions, SubmitOptions } from './options.js';

const BATCHES = '/berth/v1/batches';

export type Verb = 'cancel' | 'kill' | 'pause' | 'resume';

/** Pipelines and sweeps: requests that are submitted together, and can be steered together. */
export class Batches {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /**
   * Stores all of the requests or none. They may name each other in `after` and in `output` mounts, in any order.
   * With `together` they are the nodes of one job. `notify` sends one summary for them all.
   */
  submit(
    requests: RequestInput[],
    options: SubmitOptions & {
      name?: string | undefined;
      dryRun?: boolean;
      together?: boolean;
      notify?: NotifyInput | undefined;
    } = {},
  ): Promise<Batch> {
    const json = {
      name: options.name,
      together: options.together,
      notify: options.notify,
      requests: requests.map((request) => ({ state: 'Committed', ...request })),
    };
    return this.#context.http.json('POST', BATCHES, {
      ...this.#context.once(options),
      json,
      query: { dry_run: options.dryRun },
      open: true,
    });
  }

  async show(id: string, options: CallOptions = {}): Promise<Batch> {
    return this.#context.http.json('GET', `${BATCHES}/${await this.#context.uuidOf(id, ['batch'], options)}`, options);
  }

  /** Each job's parameters, status and last metrics. The first call reads the jobs' logs, which can take a while. */
  async table(id: string, { signal }: CallOptions = {}): Promise<BatchTable> {
    const uuid = await this.#context.uuidOf(id, ['batch'], { signal });
    return this.#context.http.json('GET', `${BATCHES}/${uuid}/table`, { signal, open: true });
  }

  /** The curve of this name from each of `jobs`, which are up to 100 uuids of the batch's requests. */
  async curves(id: string, name: string, jobs: string[], { signal }: CallOptions = {}): Promise<BatchCurves['items']> {
    const path = `${BATCHES}/${await this.#context.uuidOf(id, ['batch'], { signal })}/curves`;
    const query = { name, jobs: jobs.join(',') };
    return (await this.#context.http.json<BatchCurves>('GET', path, { query, signal, open: true })).items;
  }

  /** Acts on all of the batch's unfinished requests. None that is queued starts during a cancel or a kill. */
  async steer(id: string, verb: Verb, options: CallOptions = {}): Promise<Batch> {
    return this.#context.http.json('POST', `${BATCHES}/${await this.#context.uuidOf(id, ['batch'], options)}/${verb}`, {
      ...options,
      open: true,
    });
  }

  /** Sets the priority of all of the batch's unfinished requests. */
  async setPriority(id: string, priority: number | string, { signal }: CallOptions = {}): Promise<Batch> {
    const uuid = await this.#context.uuidOf(id, ['batch'], { signal });
    return this.#context.http.json('POST', `${BATCHES}/${uuid}/priority`, { json: { priority }, signal, open: true });
  }

  /** The batch that an id for files names, if it names one. `inside` is the `/path` with which it goes on, or empty. */
  async locate(id: string, { signal }: CallOptions = {}): Promise<{ uuid: string; inside: string } | undefined> {
    const { name, source, path } = await locate(this.#context, id, { signal }, ['collection', 'request', 'batch']);
    return isUuid(source, 'batch') ? { uuid: source, inside: name === id ? '' : path } : undefined;
  }

  /** Like `identify`, with the uuids of some other unfinished requests and batches that have the same name. */
  async identifyAmongNamesakes(
    id: string,
    { signal }: CallOptions = {},
  ): Promise<{ uuid: string; isBatch: boolean; namesakes: string[] }> {
    const query = { id, types: 'request,batch', namesakes: true };
    const { uuid, namesakes = [] } =
      isUuid(id, 'request') || isUuid(id, 'batch')
        ? { uuid: id }
        : await this.#context.http.json<{ uuid: string; namesakes?: string[] }>('GET', '/berth/v1/lookup', {
            query,
            signal,
          });
    return { uuid, isBatch: isUuid(uuid, 'batch'), namesakes };
  }

  /** Resolves an id that may name either a request or a batch. */
  async identify(id: string, options: CallOptions = {}): Promise<{ uuid: string; isBatch: boolean }> {
    const uuid = await this.#context.uuidOf(id, ['request', 'batch'], options);
    return { uuid, isBatch: isUuid(uuid, 'batch') };
  }
}
