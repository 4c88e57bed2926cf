import { readFileSync } from 'node:fs';
import { hasCode, messageOf } from '../../model/refusal.js';
import { encodingOf } from '../../model/text-encoding.js';
import { BerthError } from '../errors.js';

/** The patterns of an ignore file, as any editor saves it. A file that is not there has none. */
export function patternsIn(file: string): string[] {
  const lines = textOf(file).split(/\r\n|\r|\n/);
  const patterns = lines.map((line) => line.replace(/^\uFEFF+/, '').replace(/(?<!\\)\s+$/, ''));
  // A pattern that was misread would match nothing, and the files that it names would be sent.
  const misread = patterns.findIndex((line) => !line.startsWith('#') && /[\0\uFFFD]/.test(line));
  if (misread >= 0) throw new BerthError(`${file}:${misread + 1}: is not UTF-8 or UTF-16 text; save the file as UTF-8`);
  return patterns.filter((line) => line !== '' && !line.startsWith('#'));
}

function textOf(file: string): string {
  try {
    const bytes = readFileSync(file);
    return new TextDecoder(encodingOf(bytes)).decode(bytes);
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'EISDIR')) return '';
    throw new BerthError(`cannot read ${file}: ${messageOf(error)}`);
  }
}
