import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { collect } from './parts.js';

/** No argument can hold a NUL, so this marks a `--project` that has been joined with the word after it. */
const MARK = '\0';
const JOINED = `--project=${MARK}`;

const isPath = (word = '') => /^([./~\\]|[A-Za-z]:[\\/])|[\\/]$/.test(word) && !word.startsWith('-');

export const exclude = () =>
  new Option('--exclude <pattern>', 'leave this out of local folders, as a line of .berthignore does').argParser(
    collect,
  );

export function withInputFlags(command: Command): Command {
  return withProjectFlag(command)
    .option(
      '--in <SRC:/path>',
      "mount a local file or folder, a collection, or a request's output; :rw makes it a writable copy",
      collect,
    )
    .addOption(exclude());
}

/**
 * Commander gives an optional value whatever word comes next, which here is often the image. So the next word is the
 * folder only if it is spelled as a path, as no image can be.
 */
function withProjectFlag(command: Command): Command {
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) => {
    const { operands, unknown } = parseOptions(joined(words));
    // Words that Commander hands back belong to the job's command, and must reach it as they were typed.
    return { operands: operands.flatMap(asTyped), unknown: unknown.flatMap(asTyped) };
  };
  return command.option(
    '--project [./dir]',
    'send what git would track in this folder, as a writable copy at /project, and work there',
    (value: string) => {
      if (!value.startsWith(MARK)) return value;
      const next = value.slice(MARK.length);
      if (isPath(next)) return next;
      if (next && existsSync(`${next}/.`))
        command.error(
          `error: --project: "${next}" could be the project's folder or the next argument. ` +
            `Write "--project ./${next}" for that folder, or "--project . ${next}" for the current one.`,
        );
      return '.';
    },
  );
}

/** Joins each `--project` with the next word. That word also stays in its place, unless it is the folder. */
function joined(words: string[]): string[] {
  return words.flatMap((word, index) => {
    if (word === '--project') return JOINED + (words[index + 1] ?? '');
    return words[index - 1] === '--project' && isPath(word) ? [] : word;
  });
}

function asTyped(word: string): string[] {
  if (!word.startsWith(JOINED)) return [word];
  const next = word.slice(JOINED.length);
  return isPath(next) ? ['--project', next] : ['--project'];
}
