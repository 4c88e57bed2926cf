/** Temporal allows a summary 400 bytes, and a character takes at most four. */
const MAX_SUMMARY_LENGTH = 90;

interface Described {
  name: string | null;
  container_image: string;
  command: string[] | null;
}

/** One line that tells a person which job this is. */
export function summaryOf({ name, container_image, command }: Described): string {
  const image = container_image.replace(/^(sha256:[0-9a-f]{12})[0-9a-f]+$/, '$1');
  return shorten(`${name ? `${name}: ` : ''}${[image, ...(command ?? [])].join(' ')}`, MAX_SUMMARY_LENGTH);
}

export function shorten(text: string, length: number): string {
  const characters = [...text.slice(0, length * 8).replace(/[\s\p{Cc}]+/gu, ' ')];
  return characters.length > length ? `${characters.slice(0, length - 1).join('')}…` : characters.join('');
}

/** The Web UI renders a workflow's summary and details as Markdown. In a code span a user's text stays text. */
export function asCode(text: string): string {
  return `\`${text.replaceAll('`', "'").replace(/\s+/g, ' ')}\``;
}

/** Quotes a word for the shell. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
