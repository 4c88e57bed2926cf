import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { atOnce, type Steps } from '../../streams/time-slices.js';
import { baseName, parentOf } from '../paths.js';
import { invalid } from '../refusal.js';
import { bareLocator, blockSize, EMPTY_BLOCK, LOCATOR_PATTERN, MAX_BLOCK_SIZE } from './locator.js';
import { addDirectory, addFile, emptyTree, inManifestOrder, type Segment, type Tree } from './tree.js';

/** The hash of the empty manifest, which everybody may read. */
export const EMPTY_COLLECTION = EMPTY_BLOCK;

/** The refusal of a manifest whose blocks were deleted, or found damaged, after they were sent. */
export const BLOCKS_GONE = 'manifest_text: some of its blocks have been deleted; send them again';

/** A manifest marks an empty folder with an empty file of this name. */
const FOLDER_MARK = '.';

/** A file name is never mistaken for a locator: its spaces are escaped, and its token starts `n:n:`. */
const LOCATORS = /(?<= )[0-9a-f]{32}\+\d+\S*/g;

const PIECE_LENGTH = 2 ** 16;

/**
 * A short manifest can describe a huge tree, through ranges that span many blocks or through long folder names. So a tree
 * has a size: each file and folder counts as its path's length and `ENTRY_SIZE`, and each run of bytes as `SEGMENT_SIZE`.
 */
export interface ManifestLimits {
  pathLength: number;
  treeSize: number;
}
const ENTRY_SIZE = 64;
const SEGMENT_SIZE = 32;
/** An escape takes four characters for a byte, and a character has up to three bytes. */
const TOKEN_LENGTH_PER_PATH = 13;

/** Twice the longest path that Linux takes, and room for two million files with paths of 150 characters. */
export const NEW_MANIFEST_LIMITS: ManifestLimits = { pathLength: 8192, treeSize: 2 ** 29 };
const NO_LIMITS: ManifestLimits = { pathLength: Number.POSITIVE_INFINITY, treeSize: Number.POSITIVE_INFINITY };

export function mapLocators(manifest: string, change: (locator: string) => string): string {
  return manifest.replace(LOCATORS, change);
}

export function* eachLocator(manifest: string): Generator<string> {
  for (const [locator] of manifest.matchAll(LOCATORS)) yield locator;
}

export function locatorsOf(manifest: string): Set<string> {
  const locators = new Set<string>();
  mapLocators(manifest, (locator) => {
    locators.add(locator);
    return '';
  });
  return locators;
}

/** The manifest in pieces that cut no token, each of which `mapLocators` handles quickly. */
export function* piecesOf(manifest: string): Generator<string> {
  for (let from = 0; from < manifest.length; ) {
    const space = manifest.indexOf(' ', from + PIECE_LENGTH);
    const to = space === -1 ? manifest.length : space;
    yield manifest.slice(from, to);
    from = to;
  }
}

export function portableDataHash(manifest: string): string {
  const bare = Buffer.from(mapLocators(manifest, bareLocator));
  return `${createHash('md5').update(bare).digest('hex')}+${bare.length}`;
}

export function parseManifest(manifest: string): Tree {
  return atOnce(manifestInSteps(manifest));
}

/** A manifest that is already stored is parsed without limits. */
export function* manifestInSteps(manifest: string, limits = NO_LIMITS): Steps<Tree> {
  if (manifest !== '' && !manifest.endsWith('\n')) throw invalid('manifest_text: must end with a newline');
  const tree = emptyTree();
  const left = { ...limits };
  let number = 0;
  for (const line of manifest === '' ? [] : split(manifest.slice(0, -1), '\n')) {
    number += 1;
    const fault = yield* parseLine(line, tree, left);
    if (fault) throw invalid(`manifest_text: line ${number} ${fault}`);
  }
  for (const path of tree.files.keys()) {
    if (tree.directories.has(path)) throw invalid(`manifest_text: ${JSON.stringify(path)} is both a file and a folder`);
    yield;
  }
  return tree;
}

function* split(text: string, separator: string): Generator<string> {
  for (let from = 0, to = 0; to !== -1; from = to + 1) {
    to = text.indexOf(separator, from);
    yield text.slice(from, to === -1 ? undefined : to);
  }
}

const NEEDS_BOTH = 'needs at least one block locator and then at least one file';

/** Adds one manifest line (a stream) to the tree, or returns what is wrong with the line. It uses up `left.treeSize`. */
function* parseLine(line: string, tree: Tree, left: ManifestLimits): Steps<string | undefined> {
  const tooLong = `has a path longer than the limit of ${left.pathLength} characters`;
  const locators: string[] = [];
  const starts = [0];
  let folder: string | undefined;
  let hasFiles = false;
  for (const token of split(line, ' ')) {
    yield;
    if (token.length > TOKEN_LENGTH_PER_PATH * left.pathLength) return tooLong;
    if (folder === undefined) {
      const stream = unescapeName(token);
      if (stream !== '.' && !(stream?.startsWith('./') && isRelativePath(stream.slice(2))))
        return 'must start with "." or "./folder"';
      folder = stream.slice(2);
      continue;
    }
    if (!hasFiles && LOCATOR_PATTERN.test(token)) {
      if (blockSize(token) > MAX_BLOCK_SIZE) return 'has a block larger than 64 MiB';
      locators.push(token);
      starts.push((starts.at(-1) ?? 0) + blockSize(token));
      continue;
    }
    if (locators.length === 0) return NEEDS_BOTH;
    hasFiles = true;

    const [, position, length, escapedName] = /^(\d{1,15}):(\d{1,15}):(.+)$/s.exec(token) ?? [];
    const name = escapedName && unescapeName(escapedName);
    const isMark = name === FOLDER_MARK && length === '0';
    if (!isMark && !(name && isRelativePath(name)))
      return `has a bad file entry: ${JSON.stringify(token.slice(0, 80))}`;
    const path = isMark ? folder : folder ? `${folder}/${name}` : String(name);
    if (path.length > left.pathLength) return tooLong;
    const folders = tree.directories.size;
    if (isMark) addDirectory(tree, folder);
    else {
      const from = Number(position);
      const to = from + Number(length);
      if (to > (starts.at(-1) ?? 0)) return `has a file that reaches past its blocks: ${JSON.stringify(name)}`;
      left.treeSize -= SEGMENT_SIZE * appendRange(addFile(tree, path), locators, starts, from, to);
    }
    left.treeSize -= (1 + tree.directories.size - folders) * (ENTRY_SIZE + path.length);
    if (left.treeSize < 0) return 'takes the files, folders and their parts past the limit; split the collection';
  }
  return hasFiles ? undefined : NEEDS_BOTH;
}

/** Returns the number of blocks that the range spans. */
function appendRange(segments: Segment[], locators: string[], starts: number[], from: number, to: number): number {
  let index = 0;
  for (let high = locators.length - 1; index < high; ) {
    const middle = Math.ceil((index + high) / 2);
    if ((starts[middle] ?? 0) <= from) index = middle;
    else high = middle - 1;
  }
  const first = index;
  for (let at = from; at < to; index += 1) {
    const length = Math.min(to, starts[index + 1] ?? to) - at;
    if (length > 0) segments.push({ locator: locators[index] ?? '', offset: at - (starts[index] ?? 0), length });
    at += length;
  }
  return index - first;
}

/** Writes the tree as a normalised manifest. */
export function formatManifest(tree: Tree): string {
  const occupied = new Set([...tree.files.keys(), ...tree.directories].map(parentOf));
  const marks = [...tree.directories].filter((path) => !occupied.has(path)).map((path) => `${path}/${FOLDER_MARK}`);
  const streams = new Map<string, string[]>();
  for (const path of inManifestOrder([...tree.files.keys(), ...marks], (path) => path)) {
    const paths = streams.get(parentOf(path)) ?? [];
    streams.set(parentOf(path), paths);
    paths.push(path);
  }
  return [...streams].map(([folder, paths]) => formatStream(folder, paths, tree)).join('');
}

function formatStream(folder: string, paths: string[], tree: Tree): string {
  const locators: string[] = [];
  const starts = new Map<string, number>();
  let streamSize = 0;
  const positionOf = ({ locator, offset }: Segment) => {
    const block = bareLocator(locator);
    if (!starts.has(block)) {
      starts.set(block, streamSize);
      locators.push(locator);
      streamSize += blockSize(locator);
    }
    return (starts.get(block) ?? 0) + offset;
  };

  const entries = paths.flatMap((path) => {
    const ranges: { position: number; length: number }[] = [];
    for (const segment of tree.files.get(path) ?? []) {
      const position = positionOf(segment);
      const last = ranges.at(-1);
      if (last && last.position + last.length === position) last.length += segment.length;
      else ranges.push({ position, length: segment.length });
    }
    const name = baseName(path) === FOLDER_MARK ? '\\056' : escapeName(baseName(path));
    return ranges.length > 0 ? ranges.map(({ position, length }) => `${position}:${length}:${name}`) : `0:0:${name}`;
  });
  const stream = folder ? `./${escapeName(folder)}` : '.';
  return `${stream} ${locators.join(' ') || EMPTY_BLOCK} ${entries.join(' ')}\n`;
}

export function isRelativePath(path: string): boolean {
  return !path.includes('\0') && path.split('/').every((part) => part !== '' && part !== '.' && part !== '..');
}

function escapeName(name: string): string {
  return name.replace(/[\0- :\\]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`);
}

/** Undefined for a name with a raw control character, or whose bytes are not UTF-8. */
function unescapeName(escaped: string): string | undefined {
  if (/[\0- ]/.test(escaped)) return undefined;
  if (!escaped.includes('\\')) return escaped;
  const byteString = Buffer.from(escaped)
    .toString('latin1')
    .replace(/\\([0-3][0-7]{2}|\\)/g, (_, code: string) =>
      code === '\\' ? code : String.fromCharCode(Number.parseInt(code, 8)),
    );
  const bytes = Buffer.from(byteString, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : undefined;
}
