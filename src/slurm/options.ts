import { BAD_USAGE, print, SLURM_VERSION, SlurmError } from './command.js';

/** By long name. A switch has the empty text. */
export type Options = Record<string, string | undefined>;

interface Definition {
  name: string;
  letter: string | undefined;
  value: 'none' | 'required' | 'optional';
}

/** Reads a command line as `getopt_long` does, with joined letters and abbreviated names. */
export class OptionParser {
  readonly #definitions: Definition[];

  /**
   * `table` has a word for each option: `name` or `name,n`, then `=` if it needs a value or `?` if it may have one.
   * The values of the `lists` are joined when they are given more than once.
   */
  constructor(
    private readonly command: string,
    table: string,
    private readonly lists: readonly string[] = [],
  ) {
    this.#definitions = `${table} help usage version,V`
      .trim()
      .split(/\s+/)
      .map((word) => {
        const [name = '', letter] = word.replace(/[=?]$/, '').split(',');
        return { name, letter, value: word.endsWith('=') ? 'required' : word.endsWith('?') ? 'optional' : 'none' };
      });
  }

  /** With `stopsAtOperand`, all that follows the first operand is left as it is. */
  parse(words: readonly string[], stopsAtOperand = false): { options: Options; operands: string[] } {
    const options: Options = {};
    const operands: string[] = [];
    const left = [...words];
    const set = (name: string, value: string) => {
      options[name] = options[name] && this.lists.includes(name) ? `${options[name]},${value}` : value;
    };
    for (let word = left.shift(); word !== undefined && word !== '--'; word = left.shift()) {
      if (word.startsWith('--')) set(...this.readLong(word, left));
      else if (/^-./.test(word)) for (const pair of this.readLetters(word, left)) set(...pair);
      else {
        operands.push(word);
        if (stopsAtOperand) break;
      }
    }
    return { options, operands: [...operands, ...left] };
  }

  /** Prints the version or the help, if one is asked for, and says whether it did. */
  answersItself(options: Options, synopsis: string, unlisted: readonly string[] = []): boolean {
    if (options.version !== undefined) print([SLURM_VERSION]);
    else if (options.help !== undefined || options.usage !== undefined) {
      const listed = this.#definitions.filter(({ name }) => !unlisted.includes(name));
      const lines = listed.map(
        ({ name, letter, value }) =>
          `  ${letter ? `-${letter},` : '   '} --${name}${{ none: '', required: '=VALUE', optional: '[=VALUE]' }[value]}`,
      );
      print([
        `Usage: ${this.command} ${synopsis}`,
        `This is Berth's ${this.command}. It takes these options of Slurm's:`,
        ...lines,
      ]);
    } else return false;
    return true;
  }

  private readLong(word: string, left: string[]): [string, string] {
    const [, typed = '', value] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    const exact = this.#definitions.filter(({ name }) => name === typed);
    const [found, ...others] =
      exact.length > 0 ? exact : this.#definitions.filter(({ name }) => name.startsWith(typed));
    if (!found) throw this.misuse(`unrecognized option '${word}'`);
    if (others.length > 0) {
      const names = [found, ...others].map(({ name }) => `'--${name}'`).sort();
      throw this.misuse(`option '${word}' is ambiguous; possibilities: ${names.join(' ')}`);
    }
    if (found.value === 'none' && value !== undefined)
      throw this.misuse(`option '--${found.name}' doesn't allow an argument`);
    const given = value ?? (found.value === 'required' ? left.shift() : '');
    if (given === undefined) throw this.misuse(`option '--${found.name}' requires an argument`);
    return [found.name, given];
  }

  private *readLetters(word: string, left: string[]): Generator<[string, string]> {
    for (let at = 1; at < word.length; at += 1) {
      const found = this.#definitions.find(({ letter }) => letter === word[at]);
      if (!found) throw this.misuse(`invalid option -- '${word[at]}'`);
      if (found.value === 'none') {
        yield [found.name, ''];
        continue;
      }
      const value = word.slice(at + 1) || (found.value === 'required' ? left.shift() : '');
      if (value === undefined) throw this.misuse(`option requires an argument -- '${found.letter}'`);
      return yield [found.name, value];
    }
  }

  private misuse(what: string): SlurmError {
    const { command } = this;
    const code = command === 'sbatch' || command === 'srun' ? BAD_USAGE : 1;
    return new SlurmError(`${command}: ${what}\nTry "${command} --help" for more information`, code, true);
  }
}

export const isSet = (options: Options, name: string) => options[name] !== undefined;
export const listOf = (value: string | undefined) => value?.split(',').filter(Boolean);
