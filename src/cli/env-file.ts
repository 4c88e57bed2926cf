import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { hasCode, invalid, messageOf } from '../model/refusal.js';
import { say } from './output.js';

/** The `NAME=VALUE` and `NAME` lines of a file, by Docker's rules. No message quotes a line, which may be a secret. */
export function readEnvFile(path: string): string[] {
  const entries: string[] = [];
  const quoted: number[] = [];
  for (const [index, raw] of linesOf(bytesOf(path)).entries()) {
    const refuse = (why: string) => invalid(`--env-file: ${path}, line ${index + 1}: ${why}`);
    if (!isUtf8(raw)) throw refuse('is not UTF-8 text');
    const line = raw.toString().trimStart();
    if (line === '' || line.startsWith('#')) continue;
    const [name = ''] = line.split('=');
    if (line.includes('\0')) throw refuse('has a NUL character; save the file as UTF-8');
    if (/^export\s/.test(name)) throw refuse('leave out "export": as in Docker, no shell reads this file');
    if (name === '') throw refuse('has no name before "="');
    if (/\s/.test(name)) throw refuse('the name has white space in or after it; expected NAME=VALUE');
    if (/^["']/.test(line.slice(name.length + 1))) quoted.push(index + 1);
    entries.push(line);
  }
  if (quoted.length > 0) say(`--env-file: ${path}, line ${quoted.join(', ')}: as in Docker, quotes stay in the value`);
  return entries;
}

function bytesOf(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) throw invalid(`--env-file: ${path} does not exist`);
    throw invalid(`--env-file: cannot read ${path}: ${messageOf(error)}`);
  }
}

/** Windows PowerShell writes UTF-16 with a byte order mark. UTF-8's own mark is trimmed as white space. */
function linesOf(bytes: Buffer): Buffer[] {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  const all = (encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes).toString('latin1');
  return all.split(all.includes('\n') ? /\r?\n|\r$/ : '\r').map((line) => Buffer.from(line, 'latin1'));
}
