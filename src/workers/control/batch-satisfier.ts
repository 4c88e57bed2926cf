import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { satisfyBatch } from '../../control/requests/satisfy-batch.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import type { OutboxRelay } from './outbox-relay.js';

/** Satisfies new batches in the background. One at a time, so that many of them cannot crowd the write lock. */
export function batchSatisfier(store: Store, relay: OutboxRelay, logger: Logger, signal: AbortSignal) {
  const inTurn = pLimit(1);
  return (rows: RequestRow[]): void => {
    const owner = String(rows[0]?.owner_uuid);
    inTurn(() => relay.slowedDuring(owner, () => satisfyBatch(store, rows, signal))).catch((err) =>
      logger.warn({ err }, 'A batch is left to its workflows'),
    );
  };
}
