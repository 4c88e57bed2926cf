/** Splits an unfinished command line, and expands nothing. `quote` is the one that the last word leaves open. */
export function splitLine(line: string, quote = ''): { words: string[]; quote: string } {
  const words: string[] = [];
  let word: string | undefined;
  for (let at = 0; at < line.length; at += 1) {
    const character = line.charAt(at);
    const escapes = character === '\\' && (quote === '' || (quote === '"' && /[$`"\\]/.test(line.charAt(at + 1))));
    if (!quote && /[ \t\n]/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (escapes) {
      at += 1;
      if (line[at] !== '\n') word = (word ?? '') + line.charAt(at);
    } else if (quote ? character === quote : /['"]/.test(character)) {
      quote = quote ? '' : character;
      word ??= '';
    } else word = (word ?? '') + character;
  }
  return { words: [...words, word ?? ''], quote };
}

/** Bash inserts a completion as it is, so the text has to be quoted for the place where it goes. */
export function quotedForBash(text: string, quote: string): string {
  if (quote === "'") return text.replaceAll("'", "'\\''");
  if (quote === '"') return text.replace(/[$`"\\]/g, '\\$&').replaceAll('!', '"\\!"');
  return text.replace(/[^\w./,+%\u0080-\uffff-]/g, '\\$&');
}
