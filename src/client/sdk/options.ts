import type { Filter } from '../../model/records/listing.js';
export interface CallOptions {
  /** Aborts the call, which then throws the signal's reason. The job itself goes on. */
  signal?: AbortSignal | undefined;
}

export interface Progress {
  doneBytes: number;
  totalBytes: number;
  /** The part of `doneBytes` that really crossed the network. The rest was there already. */
  sentBytes: number;
}

export interface TransferOptions extends CallOptions {
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface ClientOptions {
  /** Defaults to `BERTH_URL`, then to the Berth that runs on this machine. */
  url?: string;
  /** Defaults to `BERTH_TOKEN`, then to the admin token of the Berth on this machine. */
  token?: string;
  /** For HTTPS with Berth's own certificate: its `ca.crt`, as a path or as PEM. Defaults to `BERTH_CA`. */
  ca?: string | undefined;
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
