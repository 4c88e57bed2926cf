import { createHash } from 'node:crypto';
import type { z } from 'zod';
import { atOnce, type Steps } from '../../streams/time-slices.js';
import { parentOf } from '../paths.js';
import { invalid, shown } from '../refusal.js';
import type { attributesSchema } from './attributes-schema.js';
import { destinationOf, linkAt } from './links.js';
import { isRelativePath, type ManifestLimits, manifestInSteps } from './manifest.js';
import type { SourceTree } from './packing.js';
import type { Tree } from './tree.js';

export type Attributes = z.output<typeof attributesSchema>;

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
  return atOnce(treeInSteps(manifest, attributes));
}

export function* treeInSteps(
  manifest: string,
  attributes: Attributes | undefined,
  limits?: ManifestLimits,
): Steps<Tree> {
  const tree = yield* manifestInSteps(manifest, limits);
  if (!attributes) return tree;
  const links = new Map(attributes.links.map(({ path, target }) => [path, target]));
  if (links.size < attributes.links.length) throw invalid('attributes.links: a path is listed twice');
  for (const [path, target] of links) {
    yield;
    const folder = parentOf(path);
    if (!isRelativePath(path) || (folder && !tree.directories.has(folder)) || linkAt(folder, links))
      throw invalid(`attributes.links: ${shown(path)} is not in a real folder of the manifest`);
    if (destinationOf(path, target) === undefined)
      throw invalid(
        `attributes.links: the target of ${shown(path)} must be relative, stay within the collection, and have ".." only at its start`,
      );
  }
  const executable = new Set<string>();
  for (const path of attributes.executable) {
    yield;
    if (!tree.files.has(path)) throw invalid(`attributes.executable: the manifest has no file ${shown(path)}`);
    executable.add(path);
  }
  return { ...tree, links, executable };
}
