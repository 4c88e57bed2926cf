import './adopted-style.js';
import { FitAddon } from '@xterm/addon-fit';
import { Terminal } from '@xterm/xterm';
import {
  type FromTerminal,
  MAX_MESSAGE,
  TERMINAL_PROTOCOL,
  TOKEN_PROTOCOL,
  type ToTerminal,
} from '../model/runners/web-terminal.js';
import { storedToken, withQuery } from './api.js';

const UNREACHED =
  'Berth did not accept the connection. A proxy in front of it has to pass WebSockets, and you have to be logged in';

function connect(requestUuid: string, { cols, rows }: Terminal): WebSocket {
  const url = new URL(withQuery(`berth/v1/jobs/${requestUuid}/terminal`, { columns: cols, rows }), location.href);
  url.protocol = url.protocol.replace('http', 'ws');
  const token = btoa(storedToken() ?? '')
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '');
  const socket = new WebSocket(url, [TERMINAL_PROTOCOL, TOKEN_PROTOCOL + token]);
  socket.binaryType = 'arraybuffer';
  return socket;
}

/** Draws a terminal in an element, with a shell in the request's container. Disposing of it hangs up. */
export function openTerminal(element: HTMLElement, requestUuid: string, report: (news: FromTerminal) => void) {
  const terminal = new Terminal({
    fontFamily: 'ui-monospace, monospace',
    fontSize: 13,
    scrollback: 10_000,
    theme: { background: '#14171c', foreground: '#e5e9f0' },
    minimumContrastRatio: 4.5,
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  terminal.open(element);
  fit.fit();
  // Two keys are left to the browser: Shift+Tab as the way out, and Ctrl+C while there is something to copy.
  terminal.attachCustomKeyEventHandler(({ key, shiftKey, ctrlKey }) => {
    const isCopy = ctrlKey && key === 'c' && terminal.hasSelection();
    if (isCopy) setTimeout(() => terminal.clearSelection());
    return !isCopy && !(key === 'Tab' && shiftKey);
  });

  const socket = connect(requestUuid, terminal);
  let phase: 'connecting' | 'open' | 'over' = 'connecting';
  const send = (data: string | Uint8Array<ArrayBuffer>) => socket.readyState === socket.OPEN && socket.send(data);
  const tell = (message: ToTerminal) => send(JSON.stringify(message));
  const tellSize = () => tell({ type: 'resize', columns: terminal.cols, rows: terminal.rows });
  function type(bytes: Uint8Array<ArrayBuffer>): void {
    for (let at = 0; at < bytes.length; at += MAX_MESSAGE) send(bytes.subarray(at, at + MAX_MESSAGE));
  }
  function receive(news: FromTerminal): void {
    if (phase === 'over') return;
    if (news.type !== 'ready') {
      phase = 'over';
      terminal.options.disableStdin = true;
    }
    report(news);
  }

  socket.onopen = () => {
    phase = 'open';
    tellSize();
  };
  socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>) => {
    if (typeof data === 'string') receive(JSON.parse(data));
    // Output is acknowledged once it is drawn, so a flood of it slows the program and not the page.
    else terminal.write(new Uint8Array(data), () => tell({ type: 'ack', bytes: data.byteLength }));
  };
  socket.onclose = () =>
    receive({ type: 'error', message: phase === 'open' ? 'the connection to Berth was lost' : UNREACHED });
  terminal.onData((text) => type(new TextEncoder().encode(text)));
  terminal.onBinary((text) => type(Uint8Array.from(text, (character) => character.charCodeAt(0))));
  terminal.onResize(tellSize);
  const observer = new ResizeObserver(() => fit.fit());
  observer.observe(element);

  return {
    terminal,
    dispose(): void {
      phase = 'over';
      observer.disconnect();
      socket.onmessage = null;
      socket.close();
      terminal.dispose();
    },
  };
}
