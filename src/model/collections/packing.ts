import { parentOf } from '../paths.js';
import { MIB } from '../units.js';
import { MAX_BLOCK_SIZE } from './locator.js';
import { formatManifest } from './manifest.js';
import { addDirectory, addFile, emptyTree, inManifestOrder } from './tree.js';

/** A file to be packed into a collection. */
export interface SourceFile {
  /** Its path in the collection. */
  path: string;
  size: number;
  /** Where its bytes are, on the machine that packs it. */
  location: string;
  executable?: boolean;
}

export interface SourceTree {
  files: SourceFile[];
  directories: string[];
  /** Files that links lead to a second time. Each shares the segments of its `original`, a path in `files`. */
  copies?: { path: string; original: string }[];
  /** The links that stay links. */
  links?: { path: string; target: string }[];
}

export interface PlannedBlock<File extends SourceFile = SourceFile> {
  size: number;
  pieces: { file: File; offset: number; length: number }[];
}

/**
 * A file this large has blocks of its own, so a change to its neighbours does not upload it again. The packing decides
 * a collection's hash, and the hash decides reuse, so the packing must not change between releases.
 */
const OWN_BLOCKS_FROM = 8 * MIB;

/** Cuts a tree into blocks. Small files share a block with others of their folder, in name order. */
export function planBlocks<File extends SourceFile>(files: readonly File[]): PlannedBlock<File>[] {
  const blocks: PlannedBlock<File>[] = [];
  let shared: { folder: string; block: PlannedBlock<File> } | undefined;
  for (const file of inManifestOrder(files, ({ path }) => path)) {
    if (file.size >= OWN_BLOCKS_FROM) {
      for (let offset = 0; offset < file.size; offset += MAX_BLOCK_SIZE) {
        const length = Math.min(MAX_BLOCK_SIZE, file.size - offset);
        blocks.push({ size: length, pieces: [{ file, offset, length }] });
      }
    } else if (file.size > 0) {
      if (shared?.folder !== parentOf(file.path) || shared.block.size + file.size > MAX_BLOCK_SIZE) {
        shared = { folder: parentOf(file.path), block: { size: 0, pieces: [] } };
        blocks.push(shared.block);
      }
      shared.block.pieces.push({ file, offset: 0, length: file.size });
      shared.block.size += file.size;
    }
  }
  return blocks;
}

/** The manifest of a tree, once each planned block has been stored and has its locator. */
export function manifestOf(source: SourceTree, blocks: readonly (PlannedBlock & { locator: string })[]): string {
  const tree = emptyTree();
  for (const directory of source.directories) addDirectory(tree, directory);
  for (const { path } of source.files) addFile(tree, path);
  for (const { locator, pieces } of blocks) {
    let offset = 0;
    for (const { file, length } of pieces) {
      addFile(tree, file.path).push({ locator, offset, length });
      offset += length;
    }
  }
  for (const { path, original } of source.copies ?? []) addFile(tree, path).push(...(tree.files.get(original) ?? []));
  return formatManifest(tree);
}
