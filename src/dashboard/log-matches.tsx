import { useEffect, useState } from 'preact/hooks';
import type { LogSearch } from '../model/records/job-page.js';
import { formatSize, plural } from '../model/units.js';
import { call, withQuery } from './api.js';
import { Problem } from './parts.js';

const AT_ONCE = 100;

/** The lines of a whole log that hold `text`. Each call to the API searches a part, so this goes on until it has enough. */
export function LogMatches({ path, text, onPick }: { path: string; text: string; onPick(offset: number): void }) {
  const [found, setFound] = useState<LogSearch>({ items: [], next_offset: 0, size: 0 });
  const [wanted, setWanted] = useState(AT_ONCE);
  const [picked, setPicked] = useState<number>();
  const [problem, setProblem] = useState<string>();
  const { items, next_offset: offset, size } = found;
  const isSearching = offset !== null && items.length < wanted && !problem;
  useEffect(() => {
    if (!isSearching) return;
    const stop = new AbortController();
    call(withQuery(`${path}/search`, { text, offset }), { signal: stop.signal })
      .then((response) => response.json())
      .then((next: LogSearch) => setFound({ ...next, items: [...items, ...next.items] }))
      .catch((error) => stop.signal.aborted || setProblem(error.message));
    return () => stop.abort();
  }, [isSearching, offset]);

  const count = items.length === 0 ? 'No line matches' : `${plural(items.length, 'matching line')}`;
  return (
    <div class="matches">
      <Problem message={problem} />
      <p role="status">
        {offset === 0 && 'Searching…'}
        {offset === null && `${count}.`}
        {Boolean(offset) &&
          `${count} in the first ${formatSize(Number(offset))} of ${formatSize(size)}${isSearching ? '…' : '.'} `}
        {offset !== null && !isSearching && !problem && (
          <button type="button" class="link" onClick={() => setWanted(items.length + AT_ONCE)}>
            Find more
          </button>
        )}
      </p>
      {items.length > 0 && (
        <ol>
          {items.map((match) => (
            <li key={match.offset}>
              <button
                type="button"
                aria-pressed={match.offset === picked}
                onClick={() => {
                  setPicked(match.offset);
                  onPick(match.offset);
                }}
              >
                {match.text}
              </button>
            </li>
          ))}
        </ol>
      )}
    </div>
  );
}
