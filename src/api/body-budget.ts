import { Readable } from 'node:stream';
import { Refusal } from '../model/refusal.js';
import { formatSize, MIB } from '../model/units.js';
import type { App } from './app.js';
import { bodyOf } from './bodies.js';

const BUDGET = 128 * MIB;
/** This much of each body does not count against the budget, so that large bodies never block ordinary calls. */
const ALLOWANCE = MIB / 4;
const STALLED_MS = 60_000;

/** Caps the total memory that request bodies hold at one time. Blocks are streamed to disk, so they do not count. */
export function budgetBodies(app: App): void {
  let held = 0;
  app.addHook('preParsing', async ({ raw, headers }, reply, payload) => {
    if (!headers['transfer-encoding'] && !(Number(headers['content-length']) > ALLOWANCE)) return payload;
    let own = 0;
    reply.raw.once('close', () => {
      held -= own;
    });
    async function* counted() {
      const stalled = setTimeout(() => raw.destroy(), STALLED_MS);
      let size = 0;
      try {
        for await (const chunk of bodyOf(raw)) {
          stalled.refresh();
          size += chunk.length;
          if (size > ALLOWANCE && !reply.raw.closed) {
            if (held + chunk.length > BUDGET) throw tooMuchAtOnce();
            held += chunk.length;
            own += chunk.length;
          }
          yield chunk;
        }
      } finally {
        clearTimeout(stalled);
      }
    }
    return Readable.from(counted(), { objectMode: false });
  });
}

const tooMuchAtOnce = () =>
  new Refusal(
    'unavailable',
    `calls under way hold the limit of ${formatSize(BUDGET)} of bodies; try again in a moment`,
  );
