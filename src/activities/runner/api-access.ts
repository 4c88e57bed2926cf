import { readFile, writeFile } from 'node:fs/promises';
import { type Endpoint, relay } from '../../host/network/relay.js';
import { ignoreMissing } from '../../model/refusal.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/**
 * Gives API access to a job that asked for it, and returns the environment variables to connect with. The API may
 * listen on loopback only, so the runner relays from the job's bridge while the job runs. A restarted runner listens on
 * the same port again.
 */
export async function openApiAccess(
  host: RunnerHost,
  job: LeasedContainer,
  signal: AbortSignal,
): Promise<Record<string, string>> {
  if (!job.api_token) return {};
  const { address, endpoint, authority } = host.api;
  const recorded = await readFile(job.scratch.relayRecord, 'utf8').catch(ignoreMissing);
  const from: Endpoint = recorded ? JSON.parse(recorded) : { host: await host.networks.ensure(signal), port: 0 };
  const port = await relay(from, endpoint, signal);
  if (port) await writeFile(job.scratch.relayRecord, JSON.stringify({ ...from, port }));
  const reachable = port ? `${from.host}:${port}` : address.host;
  return {
    BERTH_URL: `${address.protocol}//${reachable}`,
    BERTH_TOKEN: job.api_token,
    ...(authority && { BERTH_CA: authority }),
    ARVADOS_API_HOST: reachable,
    ARVADOS_API_TOKEN: job.api_token,
    ARVADOS_API_HOST_INSECURE: '1',
  };
}
