import { constants, existsSync, readFileSync } from 'node:fs';
import { access } from 'node:fs/promises';
import { dirname } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { Home } from '../client/local/home.js';
import { requireRoot, requireUnrouted } from '../host/network/ip.js';
import { Subnet } from '../model/network/subnet.js';
import { messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { readPolicy } from '../workers/control/read-policy.js';
import { requireHostFolders } from '../workers/runner/host-folders.js';
import { readMembership } from '../workers/runner/membership.js';

const DATABASE_TIMEOUT_MS = 10_000;

/** Throws if the control process could not use what its settings name. It changes nothing. */
export async function checkControlSettings(settings: Settings): Promise<void> {
  const { policy, storage_dir, database_url, tls_certificate, tls_key } = settings;
  if (policy) await about('policy', () => readPolicy(policy));
  if (storage_dir) await about('storage_dir', () => writableAncestor(storage_dir));
  if (database_url) await about('database_url', () => connectOnce(database_url));
  if (tls_certificate && tls_key)
    await about('tls_certificate and tls_key', () =>
      createSecureContext({ cert: readFileSync(tls_certificate), key: readFileSync(tls_key) }),
    );
  await checkOverlay(settings);
}

/** Likewise for a runner. */
export function checkRunnerSettings(home: Home, settings: Settings): void {
  const { runner_infiniband, runner_name } = settings;
  requireHostFolders(settings);
  const absent = runner_infiniband.find((path) => !existsSync(path));
  if (absent) throw new Error(`runner_infiniband: ${absent} does not exist. Is the ib_uverbs module loaded?`);
  const name = savedRunnerName(home);
  if (name && runner_name && name !== runner_name)
    throw new Error(`runner_name: this home's runner is already named ${name}`);
}

export function savedRunnerName(home: Home): string | undefined {
  if (home.isRemoteRunner) return readMembership(home).name;
  const file = home.path('runner.name');
  return existsSync(file) ? readFileSync(file, 'utf8').trim() : undefined;
}

/** Throws if this machine could not be the hub of the configured overlay. */
export async function checkOverlay({ overlay }: Settings): Promise<void> {
  if (!overlay || overlay === 'off') return;
  await about('overlay', () => {
    requireRoot();
    return requireUnrouted(new Subnet(overlay).cidr);
  });
}

/** The folder, or the nearest above it that exists. Throws if files cannot be made there. */
export async function writableAncestor(folder: string): Promise<string> {
  let existing = folder;
  while (!existsSync(existing)) existing = dirname(existing);
  // The dot makes this fail for a file.
  await access(`${existing}/.`, constants.W_OK).catch(() => {
    throw new Error(`cannot write to ${existing}`);
  });
  return existing;
}

async function connectOnce(connectionString: string): Promise<void> {
  const { default: pg } = await import('pg');
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: DATABASE_TIMEOUT_MS });
  await client.connect().finally(() => client.end());
}

async function about(setting: string, check: () => unknown): Promise<void> {
  try {
    await check();
  } catch (error) {
    throw new Error(`${setting}: ${messageOf(error)}`);
  }
}
