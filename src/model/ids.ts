import { randomInt } from 'node:crypto';

/** The middle part of a uuid, which names the type of record. The codes are Arvados's. */
const TYPE_CODES = {
  request: 'xvhdp',
  container: 'dz642',
  collection: '4zz18',
  user: 'tpzed',
  token: 'gj3su',
  runner: '7ekkf',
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

/** Owns every container. It has no token and no row among the users. */
export function systemUserUuid(clusterId: string): string {
  return `${clusterId}-${TYPE_CODES.user}-${'0'.repeat(15)}`;
}

export function randomBase36(length: number): string {
  return Array.from({ length }, () => randomInt(36).toString(36)).join('');
}
