import { randomInt } from 'node:crypto';

/** The middle part of a uuid, which names the type of record. The codes are Arvados's. */
const TYPE_CODES = {
  request: 'xvhdp',
  container: 'dz642',
  collection: '4zz18',
  user: 'tpzed',
  token: 'gj3su',
  runner: '7ekkf',
  group: 'j7d0g',
  link: 'o0j2j',
  repository: 's0uqq',
  keepService: 'bi6l4',
  batch: 'b4tch',
  address: 'addr5',
  network: 'n3twk',
  guest: 'gu3st',
  workspace: 'w0rks',
  interval: '1ntvl',
  notification: 'n0tfy',
} as const;

export type RecordType = keyof typeof TYPE_CODES;

export const UUID_PATTERN = /^[0-9a-z]{5}-[0-9a-z]{5}-[0-9a-z]{15}$/;
export const HASH_PATTERN = /^[0-9a-f]{32}\+\d{1,15}$/;

export function newUuid(clusterId: string, type: RecordType): string {
  return `${clusterId}-${TYPE_CODES[type]}-${randomBase36(15)}`;
}

export function isUuid(text: string, type: RecordType): boolean {
  return UUID_PATTERN.test(text) && text.slice(6, 11) === TYPE_CODES[type];
}

/** The uuid of a built-in record, of which a cluster has one for each type. The system user owns every container. */
export function systemUuid(clusterId: string, type: RecordType = 'user'): string {
  return `${clusterId}-${TYPE_CODES[type]}-${'0'.repeat(15)}`;
}

/**
 * A runner has one token. The token's uuid is derived from the runner's, so it stays the same when the secret changes.
 */
export function runnerTokenUuid(runnerUuid: string): string {
  return runnerUuid.replace(`-${TYPE_CODES.runner}-`, `-${TYPE_CODES.token}-`);
}

/** The code in the uuids of a kind such as `arvados#containerRequest`. */
export function typeCodeOf(kind: string): string | undefined {
  const type = kind.replace(/^arvados#/, '').replace('containerRequest', 'request');
  return Object.hasOwn(TYPE_CODES, type) ? TYPE_CODES[type as RecordType] : undefined;
}

export function randomBase36(length: number): string {
  return Array.from({ length }, () => randomInt(36).toString(36)).join('');
}

/** The Docker name of a Berth container. */
export function dockerName({ uuid, workspace_uuid }: { uuid: string; workspace_uuid?: unknown }): string {
  return `berth-${workspace_uuid ? 'vps' : 'task'}-${uuid}`;
}
