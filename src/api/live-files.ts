import type { Socket } from 'node:net';
import { addDirectory, addFile, emptyTree, type Tree } from '../model/collections/tree.js';
import { invalid, notFound, Refusal } from '../model/refusal.js';
import type { FilesMessage } from '../model/runners/sessions.js';
import { FRAME, framesOf } from '../streams/frames.js';
import { TimeSlice } from '../streams/time-slices.js';

// The reading end of a `files` session, for callers that cannot upgrade a connection.

type Item = FilesMessage | { type: 'bytes'; bytes: Buffer };

/** What a running job has written at and under `path`, which is the session's. A file's one segment has only its size. */
export async function readLiveTree(socket: Socket, path: string): Promise<Tree> {
  const tree = emptyTree();
  for await (const item of itemsOf(socket, path)) {
    if (item.type === 'directory') addDirectory(tree, item.path);
    if (item.type === 'file') addFile(tree, item.path).push({ locator: '', offset: 0, length: item.size });
  }
  return tree;
}

/** The bytes of the file at `path`, which is the session's. */
export async function* readLiveFile(socket: Socket, path: string): AsyncGenerator<Uint8Array> {
  let isListed = false;
  for await (const item of itemsOf(socket, path)) {
    // For a folder, the runner would go on to send all that is in it.
    if (item.type === 'file' && item.path !== path) break;
    if (item.type === 'file') isListed = true;
    if (item.type === 'bytes') yield item.bytes;
  }
  if (!isListed) throw notFound(`there is no file ${JSON.stringify(path)}`);
}

async function* itemsOf(socket: Socket, path: string): AsyncGenerator<Item> {
  const slice = new TimeSlice();
  for await (const { type, data } of framesOf(socket)) {
    await slice.yieldIfOver();
    const item: Item = type === FRAME.stdout ? { type: 'bytes', bytes: data } : JSON.parse(String(data));
    if (item.type === 'end') return;
    if (item.type === 'error') throw invalid(`cannot read the running job's files: ${item.message}`);
    if (item.type === 'skipped' && item.path === path)
      throw invalid(`cannot read ${JSON.stringify(path)}: ${item.why}`);
    yield item;
  }
  throw new Refusal('unavailable', "the connection to the runner ended before the job's files had arrived");
}
