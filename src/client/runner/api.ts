import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Attributes, attributesOf, parseTree } from '../../model/collections/attributes.js';
import { MAX_BLOCK_SIZE } from '../../model/collections/locator.js';
import type { SourceTree } from '../../model/collections/packing.js';
import type { Skipped } from '../../model/collections/scan.js';
import { type Tree, treeSize } from '../../model/collections/tree.js';
import type { Booking, Inventory, Observation } from '../../model/gpus/unmanaged.js';
import type { Image } from '../../model/images/image.js';
import { MAX_BODY_BYTES } from '../../model/records/listing.js';
import type { Reading } from '../../model/records/records.js';
import type { Exit, Lease } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
import { hashOf } from '../../model/requests/git.js';
import type { GitObject } from '../../model/requests/mounts.js';
import type { Assignment, RunnerReport, ShippedStream, Welcome } from '../../model/runners/assignment.js';
import type { DialBack } from '../../model/runners/sessions.js';
import { ApiError, apiError } from '../errors.js';
import { Http } from '../http.js';
import type { TransferOptions } from '../sdk/options.js';
import { type DownloadOptions, downloadTree } from '../transfer/download.js';
import { downloadInThread } from '../transfer/download-in-thread.js';
import { flushEarly } from '../transfer/early-flush.js';
import { type UploadOptions, uploadTree } from '../transfer/upload.js';

const FULL_DISK_PAUSE_MS = 2000;

/** Staged inputs are readable by whatever user the image runs as, and executable unless a mount has `exact_modes`. */
const STAGED_MODE = 0o755;

const DIAL_BACKS = '/berth/v1/runner/summonses';
const UNMANAGED = '/berth/v1/runner/guests';

/** The runner's client for the control process's API. */
export class RunnerApi {
  constructor(readonly http: Http) {}

  get address(): URL {
    return new URL(this.http.connection.url);
  }

  get endpoint(): { host: string; port: number } {
    const { hostname, port, protocol } = this.address;
    return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (protocol === 'https:' ? 443 : 80)) };
  }

  /** Whether this runner is on the control host. Only that one has a token. */
  private get sharesDisk(): boolean {
    return Boolean(this.http.connection.token);
  }

  get authority(): string | undefined {
    return this.http.connection.ca;
  }

  kept(signal: AbortSignal): Promise<{ containers: string[]; images: string[] }> {
    return this.http.json('GET', '/berth/v1/runner/kept', { signal });
  }

  /** `disk` names the disk that the job was filling, if that is the breach. */
  async reportBreach(lease: Lease, failure: Failure & { disk?: string }, signal: AbortSignal): Promise<void> {
    await this.http.json('POST', `${leasePath(lease)}/breach`, {
      json: failure,
      signal,
      retryTimeoutMs: Number.POSITIVE_INFINITY,
    });
  }

  gitObject(lease: Lease, object: GitObject, signal: AbortSignal): AsyncIterable<Uint8Array> {
    return this.http.stream('GET', `${leasePath(lease)}/git/${hashOf(object)}`, { signal });
  }

  report(report: RunnerReport, starting: boolean, signal?: AbortSignal): Promise<Welcome> {
    return this.http.json('PUT', '/berth/v1/runner', { json: report, query: { starting }, signal });
  }

  async reportInventory(inventory: Inventory): Promise<void> {
    await this.http.json('PUT', UNMANAGED, { json: inventory });
  }

  book(request: object): Promise<Booking> {
    return this.http.json('POST', `${UNMANAGED}/book`, { json: request, retryTimeoutMs: 0 });
  }

  bookAgain(key: string, observation: Observation): Promise<Booking> {
    return this.http.json('POST', `${UNMANAGED}/book_again`, {
      json: { key, sighting: observation },
      retryTimeoutMs: 0,
    });
  }

  sliceOf(username: string): Promise<{ slice: string }> {
    return this.http.json('POST', `${UNMANAGED}/slice`, { json: { username }, retryTimeoutMs: 0 });
  }

  pollDialBacks(signal: AbortSignal): Promise<DialBack[]> {
    return this.http.json('GET', DIAL_BACKS, { signal, retryTimeoutMs: 0 });
  }

  callBack(dialBack: DialBack): Promise<Socket> {
    return this.httpFor(dialBack).upgrade(`${DIAL_BACKS}/${dialBack.id}`);
  }

  async decline(dialBack: DialBack, message: string): Promise<void> {
    await this.httpFor(dialBack).json('POST', `${DIAL_BACKS}/${dialBack.id}`, { json: { message } });
  }

  private httpFor({ elsewhere }: DialBack): Http {
    return elsewhere ? new Http({ ...this.http.connection, ...elsewhere }) : this.http;
  }

  /**
   * Reports the image that holds a workspace's files, or null if they are lost. Returns whether they are still needed.
   */
  async saveFiles(containerUuid: string, image: Image | null): Promise<boolean> {
    return (
      await this.http.json<{ wanted: boolean }>('PUT', `/berth/v1/runner/files/${containerUuid}`, { json: { image } })
    ).wanted;
  }

  async saveReading(lease: Lease, reading: Omit<Reading, 'taken_at'>, signal: AbortSignal): Promise<void> {
    await this.http.json('POST', `${leasePath(lease)}/readings`, { json: reading, signal, retryTimeoutMs: 0 });
  }

  welcome(signal: AbortSignal): Promise<Welcome> {
    return this.http.json('GET', '/berth/v1/runner', { signal, retryTimeoutMs: 0 });
  }

  /**
   * Waits until the runner is being given work. Returns after a timeout too, since the runner is registered either way.
   */
  async untilPresent(): Promise<void> {
    await this.http.json('GET', '/berth/v1/runner', { query: { wait: true } });
  }

  async showTransfer(image: string, progress: string, signal: AbortSignal): Promise<void> {
    await this.http.json('PUT', '/berth/v1/runner/transfer', { json: { image, progress }, signal });
  }

  async isExported(imageId: string, signal: AbortSignal): Promise<boolean> {
    return (await this.http.json<{ exported: boolean }>('GET', `/berth/v1/runner/images/${imageId}`, { signal }))
      .exported;
  }

  async saveExport(imageId: string, tree: SourceTree, signal: AbortSignal): Promise<void> {
    const call = { signal, retryTimeoutMs: Number.POSITIVE_INFINITY };
    await this.http.json('PUT', `/berth/v1/runner/images/${imageId}`, {
      ...call,
      json: { manifest_text: await uploadTree(this.http, tree, { ...call, sharesDisk: this.sharesDisk }) },
    });
  }

  assignment(lease: Lease, signal: AbortSignal): Promise<Assignment> {
    return this.http.json('GET', leasePath(lease), { signal });
  }

  /** Whether the container may start. If so, it is Running from now on. */
  async markRunning(lease: Lease, signal: AbortSignal): Promise<boolean> {
    return (await this.http.json<{ running: boolean }>('POST', `${leasePath(lease)}/start`, { signal })).running;
  }

  /**
   * Marks the container as ended without waiting for its workflow, and returns whether that worked. If not, the workflow
   * records the same exit later.
   */
  reportExit(lease: Lease, exit: Exit, signal: AbortSignal): Promise<boolean> {
    return this.http.json('POST', `${leasePath(lease)}/exit`, { json: exit, signal, retryTimeoutMs: 0 }).then(
      () => true,
      () => false,
    );
  }

  /** Frees the job's cores and GPUs while its files are stored. */
  async markExited(lease: Lease, signal: AbortSignal): Promise<void> {
    await this.http.json('POST', `${leasePath(lease)}/exited`, {
      json: {},
      signal,
      retryTimeoutMs: Number.POSITIVE_INFINITY,
    });
  }

  async input(lease: Lease, hash: string, attributes_hash: string | undefined, signal: AbortSignal): Promise<Tree> {
    const reply = await this.http.json<{ manifest_text: string; attributes?: Attributes }>(
      'GET',
      `${leasePath(lease)}/inputs/${hash}`,
      {
        query: { attributes_hash },
        signal,
      },
    );
    return parseTree(reply.manifest_text, reply.attributes);
  }

  download(tree: Tree, folder: string, options: TransferOptions & Pick<DownloadOptions, 'exactModes'>): Promise<void> {
    const how = {
      ...options,
      mode: STAGED_MODE,
      sharesDisk: this.sharesDisk,
      retryTimeoutMs: Number.POSITIVE_INFINITY,
    };
    return treeSize(tree) > MAX_BLOCK_SIZE
      ? downloadInThread(this.http.connection, tree, folder, { ...how, onWritten: flushEarly })
      : downloadTree(this.http, tree, folder, how);
  }

  /** Returns how much of the stream the control process has now. */
  async appendLog(lease: Lease, part: LogPart, signal: AbortSignal): Promise<number> {
    const { stream, bytes, ...query } = part;
    const call = { query, bytes, signal, retryTimeoutMs: Number.POSITIVE_INFINITY };
    for (; ; await sleep(FULL_DISK_PAUSE_MS, undefined, { signal })) {
      try {
        return (await this.http.json<{ size: number }>('PUT', `${leasePath(lease)}/log/${stream}`, call)).size;
      } catch (error) {
        // The runner keeps the log until the control host has room for it.
        if (!(error instanceof ApiError && error.status === 507)) throw error;
      }
    }
  }

  /** Whether the workspace of this container still exists. */
  async wantsFiles(uuid: string): Promise<boolean> {
    return (await this.http.json<{ wanted: boolean }>('GET', `/berth/v1/runner/files/${uuid}`)).wanted;
  }

  /** Returns the portable data hash. */
  async saveOutput(
    lease: Lease,
    tree: SourceTree,
    skipped: { first: Skipped[]; count: number; kept: number },
    { signal, ...reading }: Required<Pick<UploadOptions, 'signal' | 'openFile' | 'isFinal'>>,
  ): Promise<string> {
    const call = { signal, retryTimeoutMs: Number.POSITIVE_INFINITY };
    const manifest_text = await uploadTree(this.http, tree, { ...call, ...reading, sharesDisk: this.sharesDisk });
    const json = {
      manifest_text,
      attributes: attributesOf(tree),
      skipped: skipped.first,
      skipped_count: skipped.count,
      kept_count: skipped.kept,
    };
    // The API may close the connection on a body that is too large, which would look like an outage.
    if (Buffer.byteLength(JSON.stringify(json)) > MAX_BODY_BYTES) throw apiError(413, 'its list of files is too long');
    const saved = await this.http.json<{ portable_data_hash: string }>('PUT', `${leasePath(lease)}/output`, {
      ...call,
      json,
    });
    return saved.portable_data_hash;
  }

  /** Shows the job's owner why its output is not stored yet. */
  async showOutputTrouble(lease: Lease, error: string, signal: AbortSignal): Promise<void> {
    await this.http.json('PUT', `${leasePath(lease)}/output_trouble`, { json: { error }, signal });
  }
}

export interface LogPart {
  stream: ShippedStream;
  offset: number;
  bytes: Uint8Array;
  last: boolean;
}

export const leasePath = ({ uuid, lock }: Lease) => `/berth/v1/runner/leases/${uuid}/${lock}`;
