import { pipeline } from 'node:stream/promises';
import { LiveContainerView } from '../../host/files/container-view.js';
import { type Selection, selectionOf } from '../../model/collections/glob.js';
import { type Skipped, scanTree, whyUnstorable } from '../../model/collections/scan.js';
import { isWithin, normalPath } from '../../model/paths.js';
import { hasCode, messageOf } from '../../model/refusal.js';
import type { Lease } from '../../model/replay-contract.js';
import type { DialBack, FilesMessage } from '../../model/runners/sessions.js';
import { FRAME, frame } from '../../streams/frames.js';
import { fetchLeased, type RunnerHost } from './host.js';

/** Lower than a capture's limit, since a user can ask for any number of listings. */
const MAX_ENTRIES = 200_000;
const MAX_SKIPPED = 100;
const PIECE = 2 ** 18;

interface Wanted {
  path: string;
  contents: boolean;
}

const message = (content: FilesMessage) => frame(FRAME.stderr, JSON.stringify(content));

/** Answers a `files` session from a running job's output folder. It changes nothing there, not even a permission. */
export async function sendLiveFiles(host: RunnerHost, dialBack: DialBack, wanted: Wanted): Promise<void> {
  const user = await host.api.callBack(dialBack);
  const left = new AbortController();
  user.on('end', () => user.destroy()).on('close', () => left.abort());
  await pipeline(async function* () {
    try {
      yield* framesFor(host, dialBack.lease, wanted, left.signal);
    } catch (error) {
      yield message({ type: 'error', message: whyLeftOut(error) });
    }
  }, user.resume());
}

async function* framesFor(host: RunnerHost, lease: Lease, wanted: Wanted, signal: AbortSignal) {
  const { container, layout } = await fetchLeased(host, lease, signal);
  const view = new LiveContainerView(layout);
  const skipped: Skipped[] = [];
  const tree = await scanTree(String(container.output_path), view, under(wanted.path, container.output_glob), {
    maxEntries: MAX_ENTRIES,
    signal,
    onError: (path, error) => void (skipped.length < MAX_SKIPPED && skipped.push({ path, why: whyLeftOut(error) })),
  });
  for (const entry of skipped) yield message({ type: 'skipped', ...entry });
  for (const path of tree.directories) yield message({ type: 'directory', path });
  for (const { path, size } of tree.files) yield message({ type: 'file', path, size });
  yield message({ type: 'listed' });

  for (const { path, location } of wanted.contents ? tree.files : []) {
    try {
      yield message({ type: 'contents', path });
      yield* contentsOf(view, location);
    } catch (error) {
      yield message({ type: 'skipped', path, why: whyLeftOut(error) });
    }
  }
  // The folder is removed only after the lease has ended, so a valid lease shows that no clean-up ran meanwhile.
  await host.api.assignment(lease, signal);
  yield message({ type: 'end' });
}

/** Stops at the size that the file had when it was opened, or a growing file would never end. */
async function* contentsOf(view: LiveContainerView, location: string) {
  const file = await view.open(location);
  try {
    const { size } = await file.stat();
    if (size === 0) return;
    for await (const piece of file.createReadStream({ end: size - 1, highWaterMark: PIECE, autoClose: false }))
      yield frame(FRAME.stdout, piece);
  } finally {
    await file.close();
  }
}

/** The part of the output that is `path` or lies under it. */
function under(path: string, globs: string[]): Selection {
  const [top, output] = [normalPath(path), selectionOf(globs)];
  const isInside = (entry: string) => isWithin(`/${entry}`, top);
  return {
    keeps: (entry) => isInside(entry) && output.keeps(entry),
    reaches: (entry) => (isInside(entry) || isWithin(top, `/${entry}`)) && output.reaches(entry),
  };
}

function whyLeftOut(error: unknown): string {
  if (hasCode(error, 'EACCES', 'EPERM')) return 'its permissions keep the runner out until the job has ended';
  if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP', 'EINVAL')) return 'the job has just moved or removed it';
  return whyUnstorable(error) ?? messageOf(error);
}
