import { createHash } from 'node:crypto';
import { z } from 'zod';
import { parentOf } from '../paths.js';
import { invalid } from '../refusal.js';
import { shown, text } from '../validation.js';
import { destinationOf, linkAt } from './links.js';
import { isRelativePath, parseManifest } from './manifest.js';
import type { SourceTree } from './packing.js';
import type { Tree } from './tree.js';

const MAX_TARGET_BYTES = 4095;

const path = text.refine(isRelativePath, 'must be a relative path without "." or ".."');
const target = text.refine((value) => Buffer.byteLength(value) <= MAX_TARGET_BYTES, 'is too long for a link');

/** What a manifest cannot say about its files. */
export const attributesSchema = z.strictObject({
  links: z
    .array(z.strictObject({ path, target }))
    .describe('Symbolic links. The manifest has a copy in place of each.'),
  executable: z.array(path).describe('The files that may be executed.'),
});

export type Attributes = z.output<typeof attributesSchema>;

export const attributesHash = z.string().regex(/^[0-9a-f]{64}$/, 'expected the 64 hex digits of an attributes_hash');

/** The one spelling of these attributes, or undefined if they say nothing. */
export function normalAttributes({ links, executable }: Attributes): Attributes | undefined {
  if (links.length + executable.length === 0) return undefined;
  return {
    links: links.map(({ path, target }) => ({ path, target })).sort((a, b) => (a.path < b.path ? -1 : 1)),
    executable: [...new Set(executable)].sort(),
  };
}

/** The hash is part of reuse keys, so it must not change between releases. Null stands for no attributes. */
export function hashOfAttributes(attributes: Attributes | undefined): string | null {
  const normal = attributes && normalAttributes(attributes);
  return normal ? createHash('sha256').update(JSON.stringify(normal)).digest('hex') : null;
}

/** All that matters to a mount whose files are staged as executable anyway. */
export const withoutModes = ({ links }: Attributes): Attributes => ({ links, executable: [] });

export function attributesOf({ files, copies = [], links = [] }: SourceTree): Attributes | undefined {
  const executable = new Set(files.filter((file) => file.executable).map(({ path }) => path));
  for (const { path, original } of copies) if (executable.has(original)) executable.add(path);
  return normalAttributes({ links, executable: [...executable] });
}

/** A collection's tree. Attributes that do not fit the manifest, or could lead outside it, are refused. */
export function parseTree(manifest: string, attributes: Attributes | undefined): Tree {
  const tree = parseManifest(manifest);
  if (!attributes) return tree;
  const links = new Map(attributes.links.map(({ path, target }) => [path, target]));
  if (links.size < attributes.links.length) throw invalid('attributes.links: a path is listed twice');
  for (const [path, target] of links) {
    const folder = parentOf(path);
    if (!isRelativePath(path) || (folder && !tree.directories.has(folder)) || linkAt(folder, links))
      throw invalid(`attributes.links: ${shown(path)} is not in a real folder of the manifest`);
    if (destinationOf(path, target) === undefined)
      throw invalid(
        `attributes.links: the target of ${shown(path)} must be relative, stay within the collection, and have ".." only at its start`,
      );
  }
  const stray = attributes.executable.find((path) => !tree.files.has(path));
  if (stray !== undefined) throw invalid(`attributes.executable: the manifest has no file ${shown(stray)}`);
  return { ...tree, links, executable: new Set(attributes.executable) };
}
