import { parentPort, workerData } from 'node:worker_threads';
import { Http } from '../http.js';
import { downloadTree } from './download.js';
import type { DownloadTask, Fault, Report } from './download-in-thread.js';

const { connection, tree, folder, options }: DownloadTask = workerData;
const report = (message: Report) => parentPort?.postMessage(message);
const aborting = new AbortController();
parentPort?.once('message', () => aborting.abort());

await downloadTree(new Http(connection), tree, folder, {
  ...options,
  signal: aborting.signal,
  onProgress: (progress) => report({ progress }),
  onWritten: (written) => report({ written }),
}).catch(({ name, message, status, code }: Fault) => report({ fault: { name, message, status, code } }));
process.exit();
