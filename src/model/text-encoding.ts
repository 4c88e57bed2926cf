/**
 * Detects UTF-16, as Windows's editors and PowerShell write it, by its byte-order mark or by a zero byte beside an ASCII
 * first character. Code pages are not guessed.
 */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}
