// Every pattern here takes time in proportion to the line, whatever the line holds.

export interface MetricLine {
  values: Map<string, number>;
  step?: number;
  epoch?: number;
}

type Pair = [name: string, value: number];

const MAX_NAME = 100;
const MAX_PAIRS = 1000;
const MAX_DEPTH = 8;
const MAX_DICTIONARIES = 4;

/** If a line has several of these, the first in this order is its step. */
const STEP_NAMES = ['global_step', 'step', '_step', 'iteration', 'iter', 'batch_idx'];
const AXIS_NAME = new RegExp(`(?:^|[./])(${STEP_NAMES.join('|')}|epoch)$`, 'i');
/** As in "Epoch 3/10" and "step: 200". */
const AXIS_WORD = /\b(epoch|step|iter|iteration):? {1,8}\[? {0,8}(\d{1,15}(?:\.\d{1,15})?)(?![\w.]|,\d)/gi;
/** As in "val loss=0.7" and "[eval] loss=0.7". */
const HELD_OUT = /(?:^|[\s[(|,;])(?:(val|valid|validation|eval|test)|train|training)[\]):]{0,2} {1,8}$/i;

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's escape sequences begin with ESC.
const ESCAPES = /\x1b\[[0-?]*[ -/]*[@-~]/g;

const DECIMAL = String.raw`(?:[1-9]\d{0,2}(?:,\d{3}){1,6}(?:\.\d{1,40})?|\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:e[-+]?\d{1,4})?`;
const NUMBER = `([-+]?(?:${DECIMAL}|nan|inf(?:inity)?))`;
/** How PyTorch, NumPy and JAX print a single number. */
const WRAPPER = String.raw`(?:tensor|array|np\.[a-z]{3,5}\d{1,3})\(`;
const UNIT = '(?:%|ms|s|it/s|[KMG]i?B)';
/** U+FFFD stands for a letter of a legacy code page, so such a name shows as damaged and is not dropped. */
const NAME = String.raw`(?<![^\s,;:|()[\]{'"])([\p{L}_\uFFFD][\p{L}\p{N}_./@\uFFFD-]{0,${MAX_NAME - 1}})`;
/** What shows that the digits were the start of something else, such as a date, a version or a hash. */
const GOES_ON = String.raw`[\p{L}\p{N}_]|[:/-]\w|[.,]\d`;

const PAIR = new RegExp(
  String.raw`${NAME} {0,30}= {0,30}(?:${WRAPPER}|["'])?${NUMBER}(?:${UNIT}|(/\d{1,15}))?(?!${GOES_ON})`,
  'giu',
);
const VALUE = new RegExp(`^(?:${WRAPPER}${NUMBER}[,)]|["']?${NUMBER}${UNIT}?["']?$)`, 'i');

const STRING = String.raw`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'`;
const KEY = new RegExp(String.raw`\s*(${STRING}|\w+)\s*:\s*`, 'y');
const TOKEN = new RegExp(String.raw`${STRING}|[^"'{}[\](),]+|[{}[\](),]`, 'y');
const END = /\s*\}/y;
const COMMA = /\s*,/y;

/** The numbers that a line names, as `name=value`, in JSON or in a Python dictionary. Undefined if it names none. */
export function parseLine(raw: string): MetricLine | undefined {
  if (!raw.includes('=') && !raw.includes('{')) return undefined;
  const { pairs, rest } = takeDictionaries(raw.replace(ESCAPES, ''));
  const line: MetricLine = { values: new Map() };
  const axes = new Map<string, number>();
  for (const [name, value] of [...pairsIn(rest), ...pairs]) {
    const axis = AXIS_NAME.exec(name)?.[1]?.toLowerCase();
    if (!axis) line.values.set(name, value);
    else if (Math.abs(value) <= Number.MAX_SAFE_INTEGER && !axes.has(axis)) axes.set(axis, value);
  }
  if (line.values.size === 0 && axes.size === 0) return undefined;
  for (const [, word = '', value] of matchesOf(AXIS_WORD, rest))
    if (!axes.has(word.toLowerCase())) axes.set(word.toLowerCase(), Number(value));
  const step = STEP_NAMES.map((name) => axes.get(name)).find((value) => value !== undefined);
  return Object.assign(line, { step, epoch: axes.get('epoch') });
}

function* pairsIn(text: string): Generator<Pair> {
  let [prefix, end] = ['', 0];
  for (const { 0: whole, 1: name = '', 2: number = '', 3: total, index } of matchesOf(PAIR, text)) {
    const [mark, heldOut] = HELD_OUT.exec(text.slice(Math.max(end, index - 24), index)) ?? [];
    if (mark) prefix = heldOut ? heldOut.toLowerCase() : '';
    end = index + whole.length;
    // "step=10/100" is at step 10, but "correct=45/50" may mean 45 or 0.9.
    if (total && !AXIS_NAME.test(name)) continue;
    yield [prefix && !name.toLowerCase().startsWith(prefix) ? `${prefix}/${name}` : name, numberOf(number)];
  }
}

/** `matchAll` would copy the pattern for each line, which takes longer than the matching. */
function matchesOf(pattern: RegExp, text: string): RegExpExecArray[] {
  const matches = [];
  pattern.lastIndex = 0;
  for (let match = pattern.exec(text); match && matches.length < MAX_PAIRS; match = pattern.exec(text))
    matches.push(match);
  return matches;
}

function numberOf(text: string): number {
  return Number(text) || Number(text.replaceAll(',', '').replace(/inf.*/i, 'Infinity'));
}

/** The numbers in the line's dictionaries, and the text around those. */
function takeDictionaries(text: string): { pairs: Pair[]; rest: string } {
  let pairs: Pair[] = [];
  let [rest, from] = ['', 0];
  for (let at = text.indexOf('{'), tries = 0; at !== -1 && tries < MAX_DICTIONARIES; tries += 1) {
    const reader = new DictionaryReader(text, at);
    const isWhole = reader.read('', 1);
    // What follows is a part of a dictionary that was cut off, and would be read under the wrong names.
    if (!isWhole && reader.hasKey) break;
    if (isWhole) [pairs, rest, from] = [pairs.concat(reader.pairs), `${rest}${text.slice(from, at)} `, reader.at];
    at = text.indexOf('{', isWhole ? from : at + 1);
  }
  return { pairs, rest: rest + text.slice(from) };
}

/** `JSON.parse` would refuse Python's dictionaries, and the `NaN` that Python writes in JSON. */
class DictionaryReader {
  readonly pairs: Pair[] = [];
  hasKey = false;

  constructor(
    private readonly text: string,
    public at: number,
  ) {}

  /** Reads from an opening brace to its closing one. Returns false if that is not a dictionary. */
  read(prefix: string, depth: number): boolean {
    this.at += 1;
    while (!this.take(END)) {
      const key = this.take(KEY)?.[1];
      if (key === undefined) return false;
      this.hasKey = true;
      const name = prefix + nameOf(key);
      const isNested = this.text[this.at] === '{' && depth < MAX_DEPTH && name.length < MAX_NAME;
      if (!(isNested ? this.read(`${name}.`, depth + 1) : this.readValue(name))) return false;
      if (!this.take(COMMA)) return this.take(END) !== null;
    }
    return true;
  }

  private readValue(name: string): boolean {
    const start = this.at;
    for (let depth = 0; depth > 0 || !',}'.includes(this.text[this.at] ?? '?'); ) {
      const token = this.take(TOKEN)?.[0];
      if (!token) return false;
      if ('{[('.includes(token)) depth += 1;
      else if ('}])'.includes(token)) depth -= 1;
    }
    const [, wrapped, plain = wrapped] = VALUE.exec(this.text.slice(start, this.at).trim()) ?? [];
    if (plain && name && name.length <= MAX_NAME && this.pairs.length < MAX_PAIRS)
      this.pairs.push([name, numberOf(plain)]);
    return true;
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match) this.at = pattern.lastIndex;
    return match;
  }
}

function nameOf(key: string): string {
  if (!/^["']/.test(key)) return key;
  if (/^.[\w./-]*.$/.test(key)) return key.slice(1, -1);
  return key
    .slice(1, -1)
    .replace(/\\(?:u([0-9a-f]{4})|(.))/gi, (_, code, character) =>
      code ? String.fromCharCode(Number.parseInt(code, 16)) : character,
    )
    .replace(/[\p{Cc}\p{Cs}]/gu, ' ');
}
