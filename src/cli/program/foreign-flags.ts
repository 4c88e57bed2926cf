import type { Command } from 'commander';
import { adviceFor } from './flag-advice.js';

const NETWORK_MODE = /^(none|bridge|default|host|container:.+)$/;
const NEEDING_A_NETWORK = ['api', 'overlay', 'nodes', 'ipToken'];

/**
 * Makes a command read Docker's `--network MODE`, and answer the other flags of `docker run` and `sbatch` with what to
 * use here. None of them is registered, so they stay out of the help, of completion and of commander's suggestions.
 */
export function withForeignFlags(command: Command): Command {
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) => {
    const { rest, mode } = takeNetworkMode(command, words);
    const parsed = parseOptions(rest);
    const [unknown] = parsed.unknown;
    if (unknown !== undefined && parsed.operands.length <= imageIndexOf(command)) explain(command, unknown);
    if (mode !== undefined) setNetwork(command, mode);
    return parsed;
  };
  return command;
}

const imageIndexOf = (command: Command) => command.registeredArguments.findIndex((one) => one.name() === 'image');
const optionOf = (command: Command, flag: string) =>
  command.options.find(({ short, long }) => flag === short || flag === long);

function explain(command: Command, word: string): void {
  const flag = word.startsWith('--') ? word.replace(/=.*/s, '') : word.slice(0, 2);
  if (optionOf(command, flag) || flag === '-=')
    command.error(`error: ${flag === '-=' ? 'a switch' : flag} takes no value here; give it alone, or leave it out`);
  const advice = adviceFor(flag);
  if (advice) command.error(`error: ${flag} is not a flag of "${command.name()}": ${advice}`);
}

/** Whether the word after this one is its value. In a group such as `-de`, only the last letter can take one. */
function takesNextWord(command: Command, word: string): boolean {
  const flags = word.startsWith('--') ? [word] : [...word.slice(1)].map((letter) => `-${letter}`);
  return flags.findIndex((flag) => optionOf(command, flag)?.required) === flags.length - 1;
}

/** Takes the forms with a mode out of the words before the image. `--network IMAGE` is Berth's own, and stays. */
function takeNetworkMode(command: Command, words: string[]): { rest: string[]; mode: string | undefined } {
  const rest: string[] = [];
  const left = [...words];
  const isSwitch = optionOf(command, '--network') !== undefined;
  let mode: string | undefined;
  for (let operands = 0; left.length > 0 && left[0] !== '--' && operands <= imageIndexOf(command); ) {
    const word = String(left.shift());
    const [next = '-'] = left;
    if (/^--net(work)?=/.test(word)) mode = word.slice(word.indexOf('=') + 1);
    else if (word === '--net' || (word === '--network' && (!isSwitch || NETWORK_MODE.test(next))))
      mode = next.startsWith('-') ? 'bridge' : left.shift();
    else {
      rest.push(word);
      if (word === '--network' && !next.startsWith('-')) command.setOptionValue('imageFollowsNetwork', true);
      if (!/^-./.test(word)) operands += 1;
      else if (takesNextWord(command, word)) rest.push(...left.splice(0, 1));
    }
  }
  return { rest: [...rest, ...left], mode };
}

function setNetwork(command: Command, mode: string): void {
  if (!NETWORK_MODE.test(mode) || mode.startsWith('container:'))
    command.error(
      'error: --network: expected none, bridge or host; for containers that reach each other use --overlay',
    );
  if (mode === 'none' && NEEDING_A_NETWORK.some((name) => command.getOptionValue(name)))
    command.error('error: --network none cannot go with --api, --overlay, --nodes or --ip-token, which need a network');
  if (mode === 'host')
    command
      .configureOutput()
      .writeErr?.('berth: --network host: it gets a network of its own; "berth forward ID PORT" reaches its ports\n');
  command.setOptionValue('network', mode !== 'none');
}
