import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { collect } from './parts.js';

/** No argument can hold a NUL, so this marks a `--project` that was given no folder. The next word follows it. */
const NO_FOLDER = '\0';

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
  const marked = `--project=${NO_FOLDER}`;
  const isPath = (word: string) => /^([./~\\]|[A-Za-z]:[\\/])|[\\/]$/.test(word);
  // Words that Commander hands back belong to the job's command, and must reach it as they were typed.
  const restored = (words: string[]) => words.map((word) => (word.startsWith(marked) ? '--project' : word));
  command.parseOptions = (words) => {
    const { operands, unknown } = parseOptions(
      words.map((word, index) => {
        const next = words[index + 1] ?? '';
        return word === '--project' && !isPath(next) ? marked + next : word;
      }),
    );
    return { operands: restored(operands), unknown: restored(unknown) };
  };
  return command.option(
    '--project [./dir]',
    'send what git would track in this folder, as a writable copy at /project, and work there',
    (value: string) => {
      if (!value.startsWith(NO_FOLDER)) return value;
      const next = value.slice(NO_FOLDER.length);
      if (next && existsSync(`${next}/.`))
        command.error(
          `error: --project: "${next}" could be the project's folder or the next argument. ` +
            `Write "--project ./${next}" for that folder, or "--project . ${next}" for the current one.`,
        );
      return '.';
    },
  );
}
