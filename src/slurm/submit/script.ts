import { BAD_USAGE, SlurmError } from '../command.js';
import type { OptionParser, Options } from '../options.js';
import { unsupported } from './job-options.js';

export function checkScript(script: string): void {
  if (script.trim() === '') throw new SlurmError('Batch script is empty!');
  if (/^(\uFEFF|\uFFFD\uFFFD)/.test(script))
    throw new SlurmError('Batch script begins with a byte order mark; save it as UTF-8 without one');
  if (!script.startsWith('#!'))
    throw new SlurmError(
      'This does not look like a batch script.  The first\nline must start with #! followed by the path to an interpreter.\nFor instance: #!/bin/sh',
    );
  if (script.includes('\0'))
    throw new SlurmError('The Slurm controller does not allow scripts that\ncontain a NULL character');
  if (/\r\n|^[^\n]*\r/.test(script))
    throw new SlurmError('Batch script contains DOS line breaks (\\r\\n)\ninstead of expected UNIX line breaks (\\n).');
}

/** The options in the `#SBATCH` lines before the script's first command. Nothing in them is expanded or run. */
export function directivesOf(script: string, parser: OptionParser): Options {
  const words: string[] = [];
  let hasPbs = false;
  for (const [index, line] of script.split('\n').entries()) {
    if (!/^\s*(#|$)/.test(line)) break;
    hasPbs ||= /^#(PBS|BSUB)\s/.test(line);
    if (line.startsWith('#SBATCH')) words.push(...wordsOf(line.slice('#SBATCH'.length), index + 1));
  }
  if (hasPbs && words.length === 0)
    throw unsupported('A script with #PBS or #BSUB lines alone', 'write them as #SBATCH');
  const { options, operands } = parser.parse(words, true);
  if (/^(hetjob|packjob)$/i.test(operands[0] ?? '')) throw unsupported('hetjob');
  if (operands.length > 0) throw new SlurmError(`Invalid directive found in batch script: ${operands[0]}`, BAD_USAGE);
  return options;
}

/** Splits at white space, with quotes and backslashes, up to a `#`. */
function wordsOf(line: string, number: number): string[] {
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (let at = 0; at < line.length; at += 1) {
    const character = line.charAt(at);
    if (character === '\\') word = (word ?? '') + line.charAt(++at);
    else if (character === quote) quote = undefined;
    else if (quote) word += character;
    else if (character === '"' || character === "'") [quote, word] = [character, word ?? ''];
    else if (character === '#') break;
    else if (!/\s/.test(character)) word = (word ?? '') + character;
    else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (quote) throw new SlurmError(`line ${number}: Unmatched \`${quote}\` in [${line}]`);
  return word === undefined ? words : [...words, word];
}
