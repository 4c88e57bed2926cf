import { shellWord } from '../model/requests/summary.js';

/** A word of plain characters, quoted text and escapes, in which a shell would expand and redirect nothing. */
const WORD = /[ \t]*((?:[^\s'"\\|&;<>()$`*?#~]|'[^']*'|"(?:[^"\\$`]|\\[^\n])*"|\\[^\n])+)/gy;
const QUOTED = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)/gs;
const ASSIGNMENT = /^\w+=/;

/** The arguments that a typed command stands for. No shell wraps a job's command, so one that needs a shell gets one. */
export function argumentsOf(typed: string): string[] {
  const text = typed.trim();
  const matches = [...text.matchAll(WORD)];
  const isPlain = matches.map(([whole]) => whole).join('') === text && !ASSIGNMENT.test(text);
  if (!isPlain) return ['sh', '-c', typed];
  return matches.map(([, word = '']) =>
    word.replace(QUOTED, (_, single, double, escaped) => single ?? escaped ?? double.replace(/\\(["\\$`])/g, '$1')),
  );
}

/** The text that `argumentsOf` reads as these arguments. */
export function commandText(command: string[]): string {
  const [, , script = ''] = command;
  if (JSON.stringify(argumentsOf(script)) === JSON.stringify(command)) return script;
  return command.map((word, at) => (at === 0 && ASSIGNMENT.test(word) ? quoted(word) : shellWord(word))).join(' ');
}

const quoted = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;
