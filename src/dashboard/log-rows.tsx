import Anser from 'anser';
import type { CSSProperties } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Row } from './screen.js';

/** Replaces those of the basic colours that are too dim to read on the log's dark background. */
const READABLE: Record<string, string> = {
  '0, 0, 0': '130, 138, 150',
  '85, 85, 85': '130, 138, 150',
  '187, 0, 0': '255, 110, 110',
  '0, 0, 187': '110, 160, 255',
  '85, 85, 255': '140, 180, 255',
  '187, 0, 187': '225, 125, 235',
};

const DECORATIONS: Partial<Record<Anser.DecorationName, CSSProperties>> = {
  bold: { fontWeight: 'bold' },
  dim: { opacity: 0.7 },
  italic: { fontStyle: 'italic' },
  underline: { textDecoration: 'underline' },
  strikethrough: { textDecoration: 'line-through' },
};

function cssOf(sequences: string): CSSProperties {
  const { fg, bg, decorations = [] } = Anser.ansiToJson(`${sequences}x`).at(-1) ?? {};
  return Object.assign(
    { color: fg && `rgb(${(!bg && READABLE[fg]) || fg})`, background: bg && `rgb(${bg})` },
    ...decorations.map((name) => DECORATIONS[name]),
  );
}

/** Which of a row's characters are part of `wanted`. */
function matchesIn({ characters }: Row, wanted: string): Set<number> {
  const found = new Set<number>();
  const [text, lower] = [characters.join('').toLowerCase(), wanted.toLowerCase()];
  if (!lower || !text.includes(lower)) return found;
  const columns = characters.flatMap((character, column) => Array<number>(character.toLowerCase().length).fill(column));
  for (let at = text.indexOf(lower); at !== -1; at = text.indexOf(lower, at + lower.length))
    for (const column of columns.slice(at, at + lower.length)) found.add(column);
  return found;
}

function partsOf(row: Row, wanted: string) {
  const { characters, styles } = row;
  const matches = matchesIn(row, wanted);
  const parts = [];
  for (let from = 0, to = 1; from < characters.length; to += 1) {
    if (styles[to] === styles[from] && matches.has(to) === matches.has(from)) continue;
    const [text, style] = [characters.slice(from, to).join(''), styles[from]];
    if (matches.has(from)) parts.push(<mark>{text}</mark>);
    else parts.push(style ? <span style={cssOf(style)}>{text}</span> : text);
    from = to;
  }
  return parts;
}

/** One row of a log, with `wanted` highlighted. */
export function LogRow({ row, wanted, isMarked }: { row: Row; wanted: string; isMarked: boolean }) {
  return useMemo(
    () => (
      <span class="row" aria-current={isMarked || undefined}>
        {partsOf(row, wanted)}
        {'\n'}
      </span>
    ),
    [row, row.version, wanted, isMarked],
  );
}
