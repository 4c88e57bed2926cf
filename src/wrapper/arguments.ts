/** The flags of `run`, `create`, `start` and `restart` that take no value. Any other takes one. */
const SWITCHES =
  'detach disable-content-trust help init interactive no-healthcheck oom-kill-disable privileged publish-all quiet read-only rm sig-proxy tty use-api-socket'.split(
    ' ',
  );
const SHORT_SWITCHES = { create: 'diPqt', start: 'ai', restart: '' };

export type Verb = keyof typeof SHORT_SWITCHES;

/** A flag, or a cluster of short ones, with the words that spell it. */
export interface Flag {
  name: string;
  value: string | undefined;
  words: string[];
}

/**
 * Splits what follows the verb as Docker does. After `run` and `create` the flags end at the image, so the
 * container's own command is never read. `start` and `restart` take flags anywhere.
 */
export function splitArguments(verb: Verb, args: readonly string[]): { flags: Flag[]; rest: string[] } {
  const flags: Flag[] = [];
  const rest: string[] = [];
  for (let at = 0; at < args.length; at += 1) {
    const word = args[at] as string;
    const isFlag = word.startsWith('-') && word !== '-' && word !== '--';
    if (word === '--' || (!isFlag && verb === 'create')) return { flags, rest: [...rest, ...args.slice(at)] };
    if (!isFlag) {
      rest.push(word);
      continue;
    }
    const { name, value, wantsNext } = read(verb, word);
    const words = args.slice(at, at + (wantsNext ? 2 : 1));
    at += words.length - 1;
    flags.push({ name, value: wantsNext ? words[1] : value, words });
  }
  return { flags, rest };
}

function read(verb: Verb, word: string): { name: string; value: string | undefined; wantsNext: boolean } {
  const long = /^--([^=]*)(?:=(.*))?$/s.exec(word);
  if (long) {
    const [, name = '', value] = long;
    const isSwitch = SWITCHES.includes(name) || (verb === 'start' && name === 'attach');
    return { name, value, wantsNext: value === undefined && !isSwitch };
  }
  const at = [...word].findIndex((letter, index) => index > 0 && !SHORT_SWITCHES[verb].includes(letter));
  const name = word[at] ?? '';
  if (at < 0 || name === '=') return { name: '', value: undefined, wantsNext: false };
  const value = word.slice(at + 1);
  return { name, value: value.replace(/^=/, ''), wantsNext: value === '' };
}
