import { createHash } from 'node:crypto';
import { blockSize } from '../../model/collections/locator.js';
import { fileSize, type Segment, type Tree, withoutCopies } from '../../model/collections/tree.js';
import { parentOf } from '../../model/paths.js';
import { ignoreMissing } from '../../model/refusal.js';
import type { FileDifferences } from '../../model/requests/explanation.js';
import { MIB } from '../../model/units.js';
import type { Store } from '../../store/store.js';
import { TimeSlice } from '../../streams/time-slices.js';

type Change = FileDifferences['items'][number]['change'];

const MAX_NAMED = 10;
const MAX_READ_BYTES = 256 * MIB;
/** What opening a file counts as, which bounds the time for many tiny files. */
const MIN_FILE_BYTES = 64 * 1024;

/** Compares trees file by file. All comparisons of one instance share a limit on the bytes that are read. */
export class TreeComparison {
  #bytesLeft = MAX_READ_BYTES;

  constructor(private readonly blocks: Pick<Store['blocks'], 'readRange'>) {}

  async compare(was: Tree, now: Tree): Promise<FileDifferences> {
    const found: FileDifferences = { items: [], counts: {} };
    const slice = new TimeSlice();
    const before = leavesOf(was);
    await slice.yieldIfOver();
    const after = leavesOf(now);
    await slice.yieldIfOver();
    for (const path of [...new Set([...before, ...after])].sort()) {
      await slice.yieldIfOver();
      const change =
        before.has(path) && after.has(path)
          ? await this.#changeOf(path, was, now)
          : after.has(path)
            ? 'added'
            : 'removed';
      // A folder that has gained or lost its only files is in both trees.
      if (!change || (path.endsWith('/') && [was, now].every((tree) => tree.directories.has(path.slice(0, -1)))))
        continue;
      const count = (found.counts[change] ?? 0) + 1;
      found.counts[change] = count;
      if (count <= MAX_NAMED) found.items.push({ path, change });
    }
    return found;
  }

  async #changeOf(path: string, was: Tree, now: Tree): Promise<Change | undefined> {
    if (was.links?.get(path) !== now.links?.get(path)) return 'link';
    if (now.links?.has(path)) return undefined;
    const change = await this.#contentChange(was.files.get(path) ?? [], now.files.get(path) ?? []);
    return change ?? (Boolean(was.executable?.has(path)) === Boolean(now.executable?.has(path)) ? undefined : 'mode');
  }

  async #contentChange(was: Segment[], now: Segment[]): Promise<Change | undefined> {
    const size = fileSize(now);
    if (fileSize(was) !== size) return 'changed';
    if (JSON.stringify(was) === JSON.stringify(now)) return undefined;
    const isWholeBlock = ({ locator, length }: Segment) => length === blockSize(locator);
    const areCutAlike = was.every(({ length }, index) => length === now[index]?.length);
    if (areCutAlike && [...was, ...now].every(isWholeBlock)) return 'changed';

    // Small files share a block, so one that is unchanged moves to a new block when its neighbour changes.
    const cost = 2 * Math.max(size, MIN_FILE_BYTES);
    if (cost > this.#bytesLeft) return 'unknown';
    this.#bytesLeft -= cost;
    const digests = await Promise.all([this.#digestOf(was), this.#digestOf(now)]).catch(ignoreMissing);
    if (!digests) return 'unknown';
    return digests[0] === digests[1] ? undefined : 'changed';
  }

  async #digestOf(segments: Segment[]): Promise<string> {
    const hash = createHash('sha256');
    for await (const chunk of this.blocks.readRange(segments, 0)) hash.update(chunk);
    return hash.digest('hex');
  }
}

/** A tree's files, links and empty folders, without the copies that stand for a link to a folder. */
function leavesOf(tree: Tree): Set<string> {
  const { files, directories, links } = withoutCopies(tree);
  const paths = [...files.keys(), ...(links?.keys() ?? [])];
  const parents = new Set([...paths, ...directories].map(parentOf));
  return new Set([...paths, ...[...directories].filter((path) => !parents.has(path)).map((path) => `${path}/`)]);
}
