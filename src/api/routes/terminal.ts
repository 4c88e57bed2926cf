import { WebSocketServer } from 'ws';
import { z } from 'zod';
import { admitSession } from '../../control/containers/sessions.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { execSchema } from '../../model/runners/sessions.js';
import { MAX_MESSAGE, TERMINAL_PROTOCOL } from '../../model/runners/web-terminal.js';
import { numeric, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { ContainerRow } from '../../store/tables.js';
import type { App, Operations } from '../app.js';
import { actorOf } from '../auth.js';
import { connectToContainer } from '../dial-backs.js';
import { bridgeTerminal, endTerminal } from '../terminal-bridge.js';
import { isTerminalUpgrade, takeSocket } from '../upgrades.js';

/** The shell first gives its process id, in an escape sequence that a terminal ignores. */
const SHELL = String.raw`printf '\033]7780;%s\007' $$; command -v bash >/dev/null && exec bash; exec /bin/sh`;
const SHELL_PID = /\]7780;(\d+)\D/;
const HANG_UP_MS = 30_000;
const cells = numeric.pipe(z.int().min(1).max(65_535));

/** A shell for a browser, which cannot make the upgrade that `exec` takes. */
export function terminalRoutes(app: App, store: Store, operations: Operations): void {
  const server = new WebSocketServer({
    noServer: true,
    maxPayload: MAX_MESSAGE,
    // One message for each turn of the event loop, so that a flood of them holds up nobody else.
    allowSynchronousEvents: false,
    handleProtocols: (offered) => offered.has(TERMINAL_PROTOCOL) && TERMINAL_PROTOCOL,
  });
  let isClosing = false;
  app.addHook('preClose', async () => {
    isClosing = true;
    for (const browser of server.clients) browser.terminate();
  });

  /** Docker leaves an exec running when its client has gone, so each visit to the page would leave a shell behind. */
  async function hangUp(container: ContainerRow, pid: string): Promise<void> {
    const exec = execSchema.parse({ command: ['/bin/sh', '-c', `kill -HUP ${pid}`] });
    const session = await connectToContainer(store, operations, container, { exec });
    session
      .on('end', () => session.destroy())
      .setTimeout(HANG_UP_MS, () => session.destroy())
      .resume();
  }

  app.get(
    '/berth/v1/jobs/:uuid/terminal',
    {
      schema: {
        tags: ['Requests'],
        summary: 'Open a shell in a running container, over a WebSocket',
        params: z.object({ uuid: text }),
        querystring: z.strictObject({ columns: cells.default(80), rows: cells.default(24) }),
      },
    },
    async (request, reply) => {
      if (!isTerminalUpgrade(request.raw))
        throw invalid('this route needs the header "Upgrade: websocket", which a proxy may have dropped');
      const actor = actorOf(request);
      const exec = execSchema.parse({
        command: ['/bin/sh', '-c', SHELL],
        interactive: true,
        terminal: request.query,
        env: ['TERM=xterm-256color'],
      });
      // A page cannot read why a handshake was refused, so a refusal comes as a message after it.
      server.handleUpgrade(request.raw, takeSocket(reply), Buffer.alloc(0), async (browser) => {
        // The socket closes after an error, and that ends the session.
        browser.on('error', () => {}).pause();
        try {
          const container = await admitSession(store.db, actor, request.params.uuid);
          const session = await connectToContainer(store, operations, container, { exec });
          browser.resume();
          const pid = (await bridgeTerminal(browser, session))?.match(SHELL_PID)?.[1];
          // The container may have ended meanwhile.
          if (pid && !isClosing) await hangUp(container, pid).catch(() => {});
        } catch (error) {
          if (!(error instanceof Refusal)) request.log.error({ err: error }, 'A terminal failed');
          const message = error instanceof Refusal ? error.message : "see the control process's log";
          browser.resume();
          endTerminal(browser, { type: 'error', message });
        }
      });
    },
  );
}
