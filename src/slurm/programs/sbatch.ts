import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { print, runCommand, SlurmError, say } from '../command.js';
import { isSet } from '../options.js';
import { mergeOptions, optionsOfEnvironment, parserOf, UNLISTED, unsupported } from '../submit/job-options.js';
import { checkScript, directivesOf } from '../submit/script.js';
import { submit } from '../submit/submit.js';
import { exitCodeOf, waitUntil } from '../waiting.js';

runCommand('sbatch', async (words) => {
  const parser = parserOf('sbatch');
  const { options: typed, operands } = parser.parse(words, true);
  if (parser.answersItself(typed, '[OPTIONS] [SCRIPT [ARGUMENTS]]', UNLISTED.sbatch)) return 0;
  const [path, ...args] = operands;
  if (path === ':') throw unsupported('hetjob');
  if (typed.wrap !== undefined && path !== undefined)
    throw new SlurmError('Script arguments not permitted with --wrap option');
  const script = typed.wrap === undefined ? await readScript(path) : Buffer.from(`#!/bin/sh\n${typed.wrap}\n`);
  checkScript(script.toString());
  const directives = typed.wrap === undefined ? directivesOf(script.toString(), parser) : {};
  const options = mergeOptions(directives, optionsOfEnvironment(), typed);

  const name = typed.wrap === undefined ? basename(path ?? 'sbatch') : 'wrap';
  const { number, uuids } = await submit(options, { name, script, path, words: args });
  if (isSet(options, 'test-only')) return void say(`Job ${number} would be accepted`);
  if (isSet(options, 'parsable')) print([String(number)]);
  else if (!isSet(options, 'quiet')) print([`Submitted batch job ${number}`]);
  let code = 0;
  for (const uuid of isSet(options, 'wait') ? uuids : []) code = Math.max(code, exitCodeOf(await waitUntil(uuid)));
  return code;
});

async function readScript(path: string | undefined): Promise<Buffer> {
  // Stdin may be a socket, which cannot be opened by its name.
  if (path === undefined || path === '/dev/stdin') return Buffer.concat(await process.stdin.toArray());
  try {
    return readFileSync(path);
  } catch {
    throw new SlurmError(`Unable to open file ${path}`);
  }
}
