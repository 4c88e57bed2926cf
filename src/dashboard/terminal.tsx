import '@xterm/xterm/css/xterm.css';
import './terminal.css';
import type { Terminal } from '@xterm/xterm';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { FromTerminal } from '../model/runners/web-terminal.js';

/** The keys that a phone's keyboard lacks. */
const KEYS = { Esc: '\x1b', Tab: '\t', 'Ctrl+C': '\x03', 'Ctrl+D': '\x04', '↑': '\x1b[A', '↓': '\x1b[B' };

function sentenceFor(news: FromTerminal | undefined): string {
  if (!news) return 'Connecting…';
  if (news.type === 'ready') return 'Connected. Shift+Tab leaves the terminal.';
  return news.type === 'exit' ? `The shell exited with code ${news.code}.` : `The terminal has ended: ${news.message}.`;
}

/** A shell in a request's container. What it printed stays on the page after its end. */
export function TerminalPane({ requestUuid, isRunning }: { requestUuid: string; isRunning: boolean }) {
  const element = useRef<HTMLDivElement>(null);
  const again = useRef<HTMLButtonElement>(null);
  const [terminal, setTerminal] = useState<Terminal>();
  const [news, setNews] = useState<FromTerminal>();
  const [round, setRound] = useState(0);
  const [isReadAloud, setReadAloud] = useState(false);
  const isOver = news !== undefined && news.type !== 'ready';

  useEffect(() => {
    setNews(undefined);
    // xterm.js is evaluated only when a page needs it.
    const opening = import('./terminal-session.js').then(({ openTerminal }) => {
      const session = element.current && openTerminal(element.current, requestUuid, setNews);
      setTerminal(session?.terminal);
      // Do not take the focus from a field that the user is typing in.
      if (!document.activeElement?.matches('input')) session?.terminal.focus();
      return session;
    });
    return () => void opening.then((session) => session?.dispose());
  }, [requestUuid, round]);
  useEffect(() => {
    if (terminal) terminal.options.screenReaderMode = isReadAloud;
  }, [terminal, isReadAloud]);
  useEffect(() => {
    if (isOver && element.current?.contains(document.activeElement)) again.current?.focus();
  }, [isOver]);

  function press(sequence: string): void {
    terminal?.input(sequence);
    terminal?.focus();
  }
  // The terminal comes last, since Tab cannot pass it.
  return (
    <section class="shell" aria-label="Terminal">
      <div class="actions">
        <span role="status" class={news?.type === 'error' ? 'problem' : 'quiet'}>
          {sentenceFor(news)}
        </span>
        {isOver && isRunning && (
          <button type="button" ref={again} onClick={() => setRound(round + 1)}>
            New shell
          </button>
        )}
        <label class="quiet">
          <input type="checkbox" checked={isReadAloud} onChange={() => setReadAloud(!isReadAloud)} /> Screen reader
        </label>
      </div>
      <div class="keys">
        {Object.entries(KEYS).map(([name, sequence]) => (
          <button key={name} type="button" disabled={isOver} onClick={() => press(sequence)}>
            {name}
          </button>
        ))}
      </div>
      <div class="screen" data-over={isOver}>
        <div ref={element} />
      </div>
    </section>
  );
}
