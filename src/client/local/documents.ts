import { readFileSync } from 'node:fs';
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  type Document as YamlDocument,
} from 'yaml';
import { hasCode, invalid, messageOf } from '../../model/refusal.js';
import { encodingOf } from '../../model/text-encoding.js';

/** One value of a file, and where it starts, for error messages. */
export interface Document {
  value: unknown;
  place: string;
  /** The position of a field in the file, or that of its nearest enclosing field. */
  placeOf?: (path: readonly PropertyKey[]) => string;
}

/** Reads a file that a person wrote: JSON, JSON Lines or YAML. `-` is standard input. */
export function readDocuments(path: string): Document[] {
  const name = path === '-' ? 'standard input' : path;
  const text = decode(readBytes(path), name);
  const stranger = /^\s*(```|\/\/)/.exec(text)?.[1];
  if (stranger) throw invalid(`${name}:1: starts with ${stranger}, which is neither JSON nor YAML; remove that line`);
  return jsonDocuments(text, name) ?? yamlDocuments(text, name);
}

function readBytes(path: string): Buffer {
  try {
    return readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) throw invalid(`${path} does not exist`);
    throw invalid(
      hasCode(error, 'EISDIR') ? `${path} is a folder, not a file` : `cannot read ${path}: ${messageOf(error)}`,
    );
  }
}

function decode(bytes: Buffer, name: string): string {
  const encoding = encodingOf(bytes);
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0'))
      return text
        .replace(/^\uFEFF+/, '')
        .replace(/\r+\n?/g, (breaks) => (breaks.endsWith('\n') ? '\n' : '\n'.repeat(breaks.length)));
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\uFFFD')).split('\n').length;
    throw invalid(`${name}:${line}: is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
  throw invalid(`${name} is not UTF-8 or UTF-16 text; save the file as UTF-8`);
}

/**
 * Parses JSON Lines. Undefined unless the first line is a whole JSON object and another follows, which is not valid
 * YAML.
 */
function jsonDocuments(text: string, name: string): Document[] | undefined {
  const lines = text.split('\n').flatMap((line, index) => (line.trim() ? { line, place: `${name}:${index + 1}` } : []));
  if (lines.length < 2 || !lines.slice(0, 2).every(({ line }) => /^\s*\{/.test(line))) return undefined;
  if (!/\}\s*$/.test(lines[0]?.line ?? '')) return undefined;
  return lines.map(({ line, place }) => {
    try {
      return { value: JSON.parse(line) as unknown, place };
    } catch (error) {
      throw invalid(`${place}: is not valid JSON: ${messageOf(error)}`);
    }
  });
}

/** JSON is read this way too, since this parser gives line numbers and refuses a key that appears twice. */
function yamlDocuments(text: string, name: string): Document[] {
  const lineCounter = new LineCounter();
  const placeOf = (offset: number) => `${name}:${lineCounter.linePos(offset).line}`;
  return parseAllDocuments(text, { lineCounter, prettyErrors: false, merge: true, stringKeys: true }).flatMap(
    (document) => {
      const [fault] = [...document.errors, ...document.warnings];
      if (fault) {
        const line = text.split('\n')[lineCounter.linePos(fault.pos[0]).line - 1];
        const hint = line?.includes('\u00a0')
          ? '; the line has a no-break space, which YAML does not take for a space'
          : '';
        throw invalid(`${placeOf(fault.pos[0])}: ${fault.message}${hint}`);
      }
      const place = placeOf(document.contents?.range[0] ?? 0);
      try {
        const value: unknown = document.toJS();
        return value === null ? [] : { value, place, placeOf: (path) => placeOf(offsetOf(document, path)) };
      } catch (error) {
        throw invalid(`${place}: ${messageOf(error)}`);
      }
    },
  );
}

/** Where a field is written, which may be under an anchor. A missing field gives its nearest enclosing one. */
function offsetOf(document: YamlDocument, path: readonly PropertyKey[]): number {
  function fieldOf(parent: unknown, key: PropertyKey): { key: unknown; value: unknown } | undefined {
    const node = isAlias(parent) ? parent.resolve(document) : parent;
    if (isSeq(node)) return { key: node.items[Number(key)], value: node.items[Number(key)] };
    if (!isMap(node)) return undefined;
    const pairOf = (name: PropertyKey) => node.items.find((item) => isScalar(item.key) && item.key.source === name);
    const merged = pairOf('<<')?.value;
    const bases = isSeq(merged) ? merged.items : [merged];
    return pairOf(key) ?? bases.map((base) => fieldOf(base, key)).find(Boolean);
  }
  let offset = document.contents?.range?.[0] ?? 0;
  let node: unknown = document.contents;
  for (const key of path) {
    const field = fieldOf(node, key);
    if (!field || !isNode(field.key)) break;
    offset = field.key.range?.[0] ?? offset;
    node = field.value;
  }
  return offset;
}
