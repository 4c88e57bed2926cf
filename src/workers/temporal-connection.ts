import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ServiceError } from '@temporalio/client';
import proto from '@temporalio/proto';
import { NativeConnection, type NativeConnectionOptions } from '@temporalio/worker';
import { hasCode, messageOf } from '../model/refusal.js';
import { SEARCH_ATTRIBUTES } from '../workflows/definitions.js';

/** The embedded server by its address, or the site's own as the `TEMPORAL_*` variables describe it. */
export type TemporalChoice = { embedded: string } | 'external';

export interface TemporalTarget {
  namespace: string;
  options: Pick<NativeConnectionOptions, 'tls' | 'apiKey'> & { address: string };
}

const STARTUP_TIMEOUT_MS = 60_000;
const KEYWORD_TYPE = proto.temporal.api.enums.v1.IndexedValueType.INDEXED_VALUE_TYPE_KEYWORD;
export const GRPC_NOT_FOUND = '5';

/** The variables are those of the `temporal` CLI. The namespace `default` is the one that it and the Web UI assume. */
export function temporalTarget(choice: TemporalChoice): TemporalTarget {
  if (choice !== 'external') return { namespace: 'default', options: { address: choice.embedded } };
  const { env } = process;
  const pem = (name: string) => {
    const [data, path] = [env[`TEMPORAL_TLS_${name}_DATA`], env[`TEMPORAL_TLS_${name}_PATH`]];
    return data ? Buffer.from(data) : path ? readFileSync(path) : undefined;
  };
  const [crt, key, serverRootCACertificate] = ['CLIENT_CERT', 'CLIENT_KEY', 'SERVER_CA_CERT'].map(pem);
  const apiKey = env.TEMPORAL_API_KEY || undefined;
  const usesTls = env.TEMPORAL_TLS
    ? ['true', '1'].includes(env.TEMPORAL_TLS)
    : Boolean(apiKey || crt || serverRootCACertificate);
  const tls = usesTls && {
    serverRootCACertificate,
    serverNameOverride: env.TEMPORAL_TLS_SERVER_NAME || undefined,
    clientCertPair: crt && key && { crt, key },
  };
  return {
    namespace: env.TEMPORAL_NAMESPACE || 'default',
    options: { address: String(env.TEMPORAL_ADDRESS), tls, apiKey },
  };
}

export function connectToTemporal({ options }: TemporalTarget): Promise<NativeConnection> {
  return onceUp(`cannot reach Temporal at ${options.address}`, () => NativeConnection.connect(options));
}

/**
 * Runs at every start, since the embedded server's flags apply only to a new database. A site's own namespace keeps its
 * retention. Returns whether this is Berth's first use of the namespace.
 */
export async function prepareNamespace(
  connection: NativeConnection,
  namespace: string,
  retention: { seconds: number; enforce: boolean },
): Promise<boolean> {
  const { operatorService, workflowService } = connection;
  const duration = proto.google.protobuf.Duration.fromObject({ seconds: Math.round(retention.seconds) });
  const names = Object.values(SEARCH_ATTRIBUTES).map(({ name }) => name);
  let isNew = false;
  await onceUp(`cannot give the namespace ${namespace} the Keyword search attributes ${names.join(', ')}`, async () => {
    await workflowService.describeNamespace({ namespace }).catch((error) => {
      if (!hasCode(error, GRPC_NOT_FOUND)) throw error;
      return workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod: duration });
    });
    // A query works with any credentials, where listing the attributes may need an operator's.
    const query = names.map((name) => `${name} = 'x'`).join(' AND ');
    if (!(await workflowService.countWorkflowExecutions({ namespace, query }).catch(() => undefined))) {
      const { customAttributes } = await operatorService.listSearchAttributes({ namespace });
      const missing = names.filter((name) => !(name in customAttributes));
      isNew ||= missing.length === names.length;
      if (missing.length > 0)
        await operatorService.addSearchAttributes({
          namespace,
          searchAttributes: Object.fromEntries(missing.map((name) => [name, KEYWORD_TYPE])),
        });
      await workflowService.countWorkflowExecutions({ namespace, query });
    }
    if (retention.enforce)
      await workflowService.updateNamespace({ namespace, config: { workflowExecutionRetentionTtl: duration } });
  });
  return isNew;
}

/** Retries while Temporal may still be starting. Temporal's client puts the server's message in an error's `cause`. */
export async function onceUp<T>(failure: string, attempt: () => Promise<T>): Promise<T> {
  for (const giveUpAt = Date.now() + STARTUP_TIMEOUT_MS; ; await sleep(100)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > giveUpAt)
        throw new Error(`${failure}: ${messageOf(error instanceof ServiceError ? (error.cause ?? error) : error)}`);
    }
  }
}
