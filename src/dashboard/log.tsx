import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { call } from './api.js';
import { LIVE_MS } from './parts.js';

const KEPT_CHARACTERS = 100_000;

export function Log({ container }: { container: string }) {
  const [stdout, stderr] = [useStream(container, 'stdout'), useStream(container, 'stderr')];
  return (
    <>
      <h2>Log</h2>
      {!stdout && !stderr && <p class="quiet">It has printed nothing.</p>}
      {stdout && <Stream name="stdout" text={stdout} />}
      {stderr && <Stream name="stderr" text={stderr} />}
    </>
  );
}

/** Follows the end, unless the reader has scrolled up. */
function Stream({ name, text }: { name: string; text: string }) {
  const box = useRef<HTMLPreElement>(null);
  const { scrollHeight = 0, scrollTop = 0, clientHeight = 0 } = box.current ?? {};
  const wasAtEnd = scrollHeight - scrollTop - clientHeight < 20;
  useLayoutEffect(() => {
    if (wasAtEnd) box.current?.scrollTo(0, box.current.scrollHeight);
  });
  return (
    <>
      <p class="caption">
        {name} {text.length >= KEPT_CHARACTERS && <span>only the end; “berth logs” has it all</span>}
      </p>
      <pre ref={box} role="log" aria-label={name}>
        {text}
      </pre>
    </>
  );
}

function useStream(container: string, stream: string): string {
  const [text, setText] = useState('');
  useEffect(() => {
    const stop = new AbortController();
    const decoder = new TextDecoder();
    let offset = 0;
    async function follow(): Promise<void> {
      const reader = (
        await call(`berth/v1/containers/${container}/log/${stream}?follow=true&offset=${offset}`, {
          signal: stop.signal,
        })
      ).body?.getReader();
      for (let part = await reader?.read(); part?.value; part = await reader?.read()) {
        offset += part.value.length;
        const more = decoder.decode(part.value, { stream: true });
        setText((old) => (old + more).slice(-KEPT_CHARACTERS));
      }
    }
    const persist = () => void follow().catch(() => stop.signal.aborted || setTimeout(persist, LIVE_MS));
    persist();
    return () => stop.abort();
  }, [container, stream]);
  return text;
}
