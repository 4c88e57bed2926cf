import { Worker } from 'node:worker_threads';
import type { Tree } from '../../model/collections/tree.js';
import { apiError, UnreachableError } from '../errors.js';
import type { Connection } from '../local/home.js';
import type { Progress } from '../sdk/options.js';
import type { DownloadOptions } from './download.js';

export interface DownloadTask {
  connection: Connection;
  tree: Tree;
  folder: string;
  options: Omit<DownloadOptions, 'signal' | 'onProgress' | 'onWritten'>;
}

/** An error as plain data, since an error loses its class between threads. */
export interface Fault {
  name: string;
  message: string;
  status?: number;
  code?: string;
}

export type Report = { progress: Progress } | { written: string } | { fault: Fault };

/**
 * Runs `downloadTree` in a worker thread. Every 64 MiB received makes V8 collect the whole heap, which in a large
 * process takes longer than the download. The promise settles only after the thread has exited, so nothing is written
 * afterwards.
 */
export async function downloadInThread(
  connection: Connection,
  tree: Tree,
  folder: string,
  { signal, onProgress, onWritten, ...options }: DownloadOptions,
): Promise<void> {
  signal?.throwIfAborted();
  const workerData: DownloadTask = { connection, tree, folder, options };
  const thread = new Worker(new URL('./download-thread.js', import.meta.url), { workerData });
  const abort = () => thread.postMessage('abort');
  let failure: Error | undefined;
  signal?.addEventListener('abort', abort);
  thread.on('message', (report: Report) => {
    if ('fault' in report) failure = errorOf(report.fault);
    else if ('written' in report) onWritten?.(report.written);
    else onProgress?.(report.progress);
  });
  thread.on('error', (error) => {
    failure = error;
  });
  await new Promise((ended) => thread.once('exit', ended));
  signal?.removeEventListener('abort', abort);
  signal?.throwIfAborted();
  if (failure) throw failure;
}

function errorOf({ name, message, status, code }: Fault): Error {
  if (status) return apiError(status, message);
  return name === UnreachableError.name ? new UnreachableError(message) : Object.assign(new Error(message), { code });
}
