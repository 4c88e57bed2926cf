import type { SecretMounts } from '../../model/requests/mounts.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import type { Reader, Writer } from '../../store/database.js';

export function digestOfSecrets(db: Reader, secrets: SecretMounts): string | null {
  return Object.keys(secrets).length > 0 ? db.keyed('secrets', canonicalJson(secrets)) : null;
}

/** Stores the secret mounts of a request or a container. */
export async function keepSecrets(tx: Writer, holderUuid: string, secrets: SecretMounts): Promise<void> {
  if (Object.keys(secrets).length === 0) return;
  await tx.sql.insertInto('secrets').values({ holder_uuid: holderUuid, secret_mounts: secrets }).execute();
}

export async function secretsOf(
  db: Reader,
  holder: { uuid: string; secrets_digest: string | null },
): Promise<SecretMounts> {
  if (!holder.secrets_digest) return {};
  const row = await db.sql
    .selectFrom('secrets')
    .select('secret_mounts')
    .where('holder_uuid', '=', holder.uuid)
    .executeTakeFirst();
  return row?.secret_mounts ?? {};
}

export async function forgetSecrets(tx: Writer, holderUuid: string): Promise<void> {
  await tx.sql.deleteFrom('secrets').where('holder_uuid', '=', holderUuid).execute();
}
