import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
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

export function portableDataHash(manifest: string): string {
  const bare = Buffer.from(mapLocators(manifest, bareLocator));
  return `${createHash('md5').update(bare).digest('hex')}+${bare.length}`;
}

export function parseManifest(manifest: string): Tree {
  const tree = emptyTree();
  const lines = manifest.split('\n');
  if (lines.pop() !== '') throw invalid('manifest_text: must end with a newline');
  lines.forEach((line, index) => {
    const fault = parseLine(line, tree);
    if (fault) throw invalid(`manifest_text: line ${index + 1} ${fault}`);
  });
  for (const path of tree.files.keys()) {
    if (tree.directories.has(path)) throw invalid(`manifest_text: ${JSON.stringify(path)} is both a file and a folder`);
  }
  return tree;
}

/** Adds one manifest line (a stream) to the tree, or returns what is wrong with the line. */
function parseLine(line: string, tree: Tree): string | undefined {
  const [streamToken = '', ...tokens] = line.split(' ');
  const stream = unescapeName(streamToken);
  if (stream !== '.' && !(stream?.startsWith('./') && isRelativePath(stream.slice(2)))) {
    return 'must start with "." or "./folder"';
  }
  const blockCount = tokens.findIndex((token) => !LOCATOR_PATTERN.test(token));
  if (blockCount < 1) return 'needs at least one block locator and then at least one file';
  const locators = tokens.slice(0, blockCount);
  if (locators.some((locator) => blockSize(locator) > MAX_BLOCK_SIZE)) return 'has a block larger than 64 MiB';
  const starts = [0];
  for (const locator of locators) starts.push((starts.at(-1) ?? 0) + blockSize(locator));

  const folder = stream.slice(2);
  addDirectory(tree, folder);
  for (const token of tokens.slice(blockCount)) {
    const [, position, length, escapedName] = /^(\d{1,15}):(\d{1,15}):(.+)$/s.exec(token) ?? [];
    const name = escapedName && unescapeName(escapedName);
    if (name === FOLDER_MARK && length === '0') continue;
    if (!name || !isRelativePath(name)) return `has a bad file entry: ${JSON.stringify(token.slice(0, 80))}`;
    const from = Number(position);
    const to = from + Number(length);
    if (to > (starts.at(-1) ?? 0)) return `has a file that reaches past its blocks: ${JSON.stringify(name)}`;
    appendRange(addFile(tree, folder ? `${folder}/${name}` : name), locators, starts, from, to);
  }
  return undefined;
}

function appendRange(segments: Segment[], locators: string[], starts: number[], from: number, to: number): void {
  let index = 0;
  for (let high = locators.length - 1; index < high; ) {
    const middle = Math.ceil((index + high) / 2);
    if ((starts[middle] ?? 0) <= from) index = middle;
    else high = middle - 1;
  }
  for (let at = from; at < to; index += 1) {
    const length = Math.min(to, starts[index + 1] ?? to) - at;
    if (length > 0) segments.push({ locator: locators[index] ?? '', offset: at - (starts[index] ?? 0), length });
    at += length;
  }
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
