import { tmpdir } from 'node:os';
import { execa } from 'execa';
import { SERVER_FLAGS, temporalEnvironment } from './temporal-server.js';

/** The version of Temporal's CLI that Berth fetches, and is tested on. */
export const TESTED_VERSION = '1.9.1';

const TIMEOUT_MS = 30_000;

/** The version of a `temporal` program, or why it cannot be Berth's server. */
export async function inspectTemporal(binary: string): Promise<{ version: string } | { problem: string }> {
  const options = { reject: false, stdin: 'ignore', timeout: TIMEOUT_MS, env: temporalEnvironment(tmpdir()) } as const;
  const { failed, stdout } = await execa(binary, ['--version'], options);
  if (failed) return { problem: `${binary} does not run` };
  const version = /^temporal version (\S+)/m.exec(stdout)?.[1];
  if (!version) return { problem: `${binary} is not the Temporal CLI` };
  if (version === TESTED_VERSION) return { version };
  const help = (await execa(binary, ['server', 'start-dev', '--help'], options)).stdout ?? '';
  const missing = SERVER_FLAGS.find((flag) => !help.includes(flag));
  return missing ? { problem: `${binary} is version ${version}, whose server lacks ${missing}` } : { version };
}

export function untestedNotice(binary: string, version: string): string | undefined {
  if (version === TESTED_VERSION) return undefined;
  return `${binary} is version ${version}, and Berth is tested on ${TESTED_VERSION}. To use another, set temporal_binary.`;
}
