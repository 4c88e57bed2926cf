/**
 * One escape sequence: a control sequence, whose parameters and final letter are captured; a command such as a title or
 * a link; or a short escape. The lengths are bounded, so that a stray escape cannot swallow a log.
 */
export const ESCAPE =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it is for
  /\x1b(?:\[([0-?]{0,64})[ -/]{0,2}([@-~])|\][^\x07\x1b\n]{0,2048}(?:\x07|\x1b\\)|[ -/]{0,2}[0-Z\\^-~])/g;

export const withoutEscapes = (text: string) => text.replace(ESCAPE, '');

/** How many rows a control sequence moves the cursor down. Up is negative. */
export function rowsMoved(parameters = '', letter = ''): number {
  const count = Number.parseInt(parameters, 10) || 1;
  if (letter === 'A' || letter === 'F') return -count;
  return letter === 'B' || letter === 'E' ? count : 0;
}
