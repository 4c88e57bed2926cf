import { setTimeout as sleep } from 'node:timers/promises';
import proto from '@temporalio/proto';
import { NativeConnection } from '@temporalio/worker';
import { messageOf } from '../model/refusal.js';
import { SEARCH_ATTRIBUTES } from '../workflows/definitions.js';

/** The one that the `temporal` CLI and the Web UI use when told nothing. */
export const NAMESPACE = 'default';

const STARTUP_PATIENCE_MS = 60_000;
const KEYWORD_TYPE = proto.temporal.api.enums.v1.IndexedValueType.INDEXED_VALUE_TYPE_KEYWORD;

export function connectToTemporal(address: string): Promise<NativeConnection> {
  return onceUp(address, () => NativeConnection.connect({ address }));
}

/** Done at every start, since the server's own flags apply only to a new database. */
export function prepareNamespace(
  connection: NativeConnection,
  address: string,
  retentionSeconds: number,
): Promise<void> {
  const { operatorService, workflowService } = connection;
  return onceUp(address, async () => {
    const { customAttributes } = await operatorService.listSearchAttributes({ namespace: NAMESPACE });
    const missing = Object.values(SEARCH_ATTRIBUTES).filter(({ name }) => !(name in customAttributes));
    if (missing.length > 0) {
      const searchAttributes = Object.fromEntries(missing.map(({ name }) => [name, KEYWORD_TYPE]));
      await operatorService.addSearchAttributes({ namespace: NAMESPACE, searchAttributes });
    }
    const workflowExecutionRetentionTtl = proto.google.protobuf.Duration.fromObject({
      seconds: Math.round(retentionSeconds),
    });
    await workflowService.updateNamespace({ namespace: NAMESPACE, config: { workflowExecutionRetentionTtl } });
  });
}

async function onceUp<T>(address: string, attempt: () => Promise<T>): Promise<T> {
  for (const giveUpAt = Date.now() + STARTUP_PATIENCE_MS; ; await sleep(100)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > giveUpAt) throw new Error(`cannot reach Temporal at ${address}: ${messageOf(error)}`);
    }
  }
}
