import type { Command, Option } from 'commander';

/** What may stand at the cursor. `lead` is the `--flag=` with which the word begins, or empty. */
export type Expected = { lead: string } & (
  | { kind: 'words'; words: readonly string[] }
  | { kind: 'names'; types: string[] }
  | { kind: 'workspaces' }
  | { kind: 'files' }
);

const LOCAL_PATH = /^\[?(file|path|dir|folder|dest|src|tar)\b/i;
/** The records that an `id` stands for, where that is not a request or a batch. */
const ID_TYPES: Record<string, string[]> = {
  get: ['collection', 'request', 'batch'],
  ls: ['collection', 'request', 'batch'],
  rm: ['collection', 'request'],
  share: ['collection', 'request'],
  exec: ['request'],
  forward: ['request'],
  open: ['request'],
  ssh: ['request'],
};

/** Reads the words before the cursor as commander would, so completion follows the program's own definition. */
export function expectedAt(program: Command, before: string[], current: string): Expected {
  let command = program;
  let position = 0;
  let takesFlags = true;
  let pending: Option | undefined;
  for (const word of before) {
    const isValue = pending && (pending.required || !word.startsWith('-'));
    pending = undefined;
    if (isValue) continue;
    if (takesFlags && word === '--') takesFlags = false;
    else if (takesFlags && /^-./.test(word)) pending = optionAwaitingValue(command, word);
    else if (word !== 'help' || command.commands.length === 0) {
      const inner = position === 0 ? command.commands.find((one) => one.name() === word) : undefined;
      if (inner) command = inner;
      else position += 1;
      // Commander has no public way to read this setting.
      if (!inner && Reflect.get(command, '_passThroughOptions')) takesFlags = false;
    }
  }

  const help = command.createHelp();
  const isFlag = takesFlags && current.startsWith('-');
  if (pending && (pending.required || !isFlag)) return optionValue(command, pending, '');
  if (isFlag) {
    const joined = command.options.find(({ long }) => current.startsWith(`${long}=`));
    if (joined) return optionValue(command, joined, `${joined.long}=`);
    return words(help.visibleOptions(command).flatMap(({ long, short }) => long ?? short ?? []));
  }
  if (command.commands.length > 0 && position === 0)
    return words(help.visibleCommands(command).map((one) => one.name()));
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[position] ?? (last?.variadic ? last : undefined);
  if (!argument) return words([]);
  return argument.argChoices ? words(argument.argChoices) : byPlaceholder(command, argument.name());
}

const words = (list: readonly string[]): Expected => ({ kind: 'words', words: list, lead: '' });

function optionAwaitingValue(command: Command, word: string): Option | undefined {
  const flags = word.startsWith('--') ? [word] : [...word.slice(1)].map((letter) => `-${letter}`);
  const options = flags.map((flag) => command.options.find(({ long, short }) => flag === long || flag === short));
  // In `-dm4g` the value is part of the word.
  const first = options.findIndex((option) => option?.required || option?.optional);
  return first === flags.length - 1 ? options[first] : undefined;
}

function optionValue(command: Command, option: Option, lead: string): Expected {
  if (option.argChoices) return { ...words(option.argChoices), lead };
  // The working directory is in the container, so no local folder fits.
  const placeholder = option.long === '--workdir' ? '' : (/ [<[](.*)[>\]]$/.exec(option.flags)?.[1] ?? '');
  return { ...byPlaceholder(command, placeholder), lead };
}

function byPlaceholder(command: Command, placeholder: string): Expected {
  const lead = '';
  if (placeholder === 'id') return { kind: 'names', types: ID_TYPES[command.name()] ?? ['request', 'batch'], lead };
  if (placeholder === 'batch') return { kind: 'names', types: ['batch'], lead };
  if (placeholder === 'name' && command.parent?.name() === 'workspace' && command.name() !== 'start')
    return { kind: 'workspaces', lead };
  return LOCAL_PATH.test(placeholder) ? { kind: 'files', lead } : words([]);
}
