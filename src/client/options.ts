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
