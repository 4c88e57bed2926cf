import './log.css';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Container } from '../model/records/records.js';
import { hasEnded } from '../model/requests/states.js';
import { formatSize } from '../model/units.js';
import { call, withQuery } from './api.js';
import { Download } from './download.js';
import { LogMatches } from './log-matches.js';
import { LogPage, type Place, type ReadLog } from './log-page.js';
import { LogRow } from './log-rows.js';
import { Problem } from './parts.js';

/** A log is polled, since a browser has only six connections to a server, and an open stream would hold one. */
const POLL_MS = 1000;

export function Log({ container }: { container: Container }) {
  const [search, setSearch] = useState({ text: '', round: 0 });
  const [stdout, stderr] = [useLog(container, 'stdout'), useLog(container, 'stderr')];
  const isEmpty = stdout.page?.size === 0 && stderr.page?.size === 0;
  function find(event: Event): void {
    event.preventDefault();
    setSearch({ text: String(new FormData(event.target as HTMLFormElement).get('text')), round: search.round + 1 });
  }
  return (
    <>
      <div class="heading log-heading">
        <h2>Log</h2>
        {!isEmpty && (
          <form onSubmit={find}>
            <input
              type="search"
              name="text"
              maxLength={200}
              aria-label="Search the whole log"
              placeholder="Search the whole log"
              onInput={({ currentTarget }) => currentTarget.value || setSearch({ ...search, text: '' })}
            />
            <button type="submit">Search</button>
          </form>
        )}
      </div>
      <Problem message={stdout.error ?? stderr.error} />
      {isEmpty && <p class="quiet">It has printed nothing.</p>}
      {[stdout, stderr].map(
        ({ page, ...log }) => page && page.size > 0 && <Stream key={log.stream} {...log} page={page} search={search} />,
      )}
    </>
  );
}

type StreamProps = ReturnType<typeof useLog> & { page: LogPage; search: { text: string; round: number } };

function Stream({ stream, path, fileName, page, place, goTo, isAtBottom, search }: StreamProps) {
  const box = useRef<HTMLPreElement>(null);
  const [problem, setProblem] = useState<string>();
  const [wraps, setWraps] = useState(false);
  const { rows, marked, end } = page.screen;
  useLayoutEffect(() => {
    const pane = box.current as HTMLPreElement;
    const row = pane.querySelector<HTMLElement>('[aria-current]');
    isAtBottom.current = place.kind === 'end';
    if (row) pane.scrollTo(0, row.offsetTop - pane.clientHeight / 2);
    else pane.scrollTo(0, place.kind === 'before' ? pane.scrollHeight : 0);
    row?.querySelector('mark')?.scrollIntoView({ block: 'nearest', inline: 'nearest' });
  }, [page]);
  useLayoutEffect(() => {
    if (isAtBottom.current && box.current) box.current.scrollTop = box.current.scrollHeight;
  });
  const isWhole = page.start === 0 && page.isAtEnd;
  return (
    <section class="stream" aria-label={`The ${stream} log`}>
      <p class="caption">
        <b>{stream}</b>
        <span>{isWhole ? formatSize(page.size) : `${formatSize(end - page.start)} of ${formatSize(page.size)}`}</span>
        <label>
          <input type="checkbox" checked={wraps} onChange={() => setWraps(!wraps)} /> Wrap lines
        </label>
        <Download
          path={path}
          name={fileName}
          size={page.size}
          label="Save"
          command="berth logs"
          onProblem={setProblem}
        />
      </p>
      <Problem message={problem} />
      {search.text && (
        <LogMatches
          key={search.round}
          path={path}
          text={search.text}
          onPick={(offset) => goTo({ kind: 'match', offset })}
        />
      )}
      <pre
        ref={box}
        class={wraps ? 'wraps' : undefined}
        role="log"
        aria-label={stream}
        aria-live="off"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard has to be able to scroll it
        tabIndex={0}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isAtBottom.current = scrollHeight - scrollTop - clientHeight < 20;
        }}
      >
        {(rows.at(-1)?.characters.length ? rows : rows.slice(0, -1)).map((row) => (
          <LogRow key={row.id} row={row} wanted={search.text} isMarked={row === marked} />
        ))}
      </pre>
      {!isWhole && <Pager stream={stream} page={page} goTo={goTo} />}
    </section>
  );
}

function Pager({ stream, page, goTo }: Pick<StreamProps, 'stream' | 'page' | 'goTo'>) {
  const step = (label: string, isPossible: boolean, place: Place) => (
    <button type="button" aria-disabled={!isPossible} onClick={() => isPossible && goTo(place)}>
      {label}
    </button>
  );
  const slider = useRef<HTMLInputElement>(null);
  const percent = page.isAtEnd ? 100 : Math.round((100 * page.start) / page.size);
  // Not set at each render, which would pull the slider from under a reader who drags it.
  useEffect(() => {
    if (slider.current) slider.current.valueAsNumber = percent;
  }, [percent]);
  return (
    <div class="actions pager">
      {step('Start', page.start > 0, { kind: 'from', offset: 0 })}
      {step('Earlier', page.start > 0, { kind: 'before', offset: page.start })}
      <input
        ref={slider}
        type="range"
        aria-label={`Place in ${stream}, in percent`}
        onChange={({ currentTarget: { valueAsNumber: at } }) =>
          goTo(at === 100 ? { kind: 'end' } : { kind: 'near', offset: Math.floor((page.size * at) / 100) })
        }
      />
      {step('Later', !page.isAtEnd, { kind: 'from', offset: page.screen.end })}
      {step('End', true, { kind: 'end' })}
    </div>
  );
}

/** The page at the place that the reader chose. A page that reaches the end grows while it is scrolled to its bottom. */
function useLog(container: Container, stream: string) {
  const path = `berth/v1/containers/${container.uuid}/log/${stream}`;
  const [wanted, goTo] = useState<Place>({ kind: 'end' });
  const [state, setState] = useState<{ place: Place; page?: LogPage; error?: string }>({ place: wanted });
  const isAtBottom = useRef(true);
  const isLive = useRef(true);
  isLive.current = !hasEnded(container.state);
  useEffect(() => {
    const stop = new AbortController();
    const read: ReadLog = async (offset, length) => {
      const response = await call(withQuery(`${path}/range`, { offset, length }), { signal: stop.signal });
      return {
        bytes: new Uint8Array(await response.arrayBuffer()),
        size: Number(response.headers.get('x-berth-log-size')),
      };
    };
    let [page, follows, timer]: [LogPage?, boolean?, number?] = [];
    async function update(): Promise<void> {
      let goesOn = isLive.current;
      try {
        if (!page) {
          page = await LogPage.at(wanted, read);
          follows = wanted.kind === 'end' || page.isAtEnd;
        } else if (document.hidden) goesOn = true;
        else await (follows && isAtBottom.current ? page.follow() : page.measure());
        if (!stop.signal.aborted) setState({ place: wanted, page });
        goesOn ||= Boolean(follows) && !page.isAtEnd;
      } catch (error) {
        if (!stop.signal.aborted) setState((old) => ({ ...old, error: (error as Error).message }));
        goesOn = true;
      }
      if (goesOn && !stop.signal.aborted) timer = window.setTimeout(update, POLL_MS);
    }
    void update();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [path, wanted]);
  return { ...state, stream, path, fileName: `${container.uuid}-${stream}.log`, goTo, isAtBottom };
}
