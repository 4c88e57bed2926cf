import { createHmac } from 'node:crypto';
import { isSameSignature } from '../signature.js';

export const MAX_BLOCK_SIZE = 2 ** 26;
export const EMPTY_BLOCK = 'd41d8cd98f00b204e9800998ecf8427e+0';
export const LOCATOR_PATTERN = /^[0-9a-f]{32}\+\d{1,8}(\+[A-Z][\w@-]*)*$/;

export const SIGNATURE_LIFE_MS = 14 * 86_400_000;

export const blockHash = (locator: string) => locator.slice(0, 32);
export const blockSize = (locator: string) => Number.parseInt(locator.slice(33), 10);

/** The locator without its hints. */
export const bareLocator = (locator: string) => locator.split('+', 2).join('+');

/**
 * Signs block locators. A signature lets one reader fetch one block until it expires, so knowing a hash grants no
 * access.
 */
export class LocatorSigner {
  constructor(
    private readonly key: string,
    private readonly now: () => number,
  ) {}

  sign(locator: string, readerUuid: string): string {
    const expiry = Math.floor((this.now() + SIGNATURE_LIFE_MS) / 1000).toString(16);
    return `${bareLocator(locator)}+A${this.digest(locator, readerUuid, expiry)}@${expiry}`;
  }

  permits(locator: string, readerUuid: string): boolean {
    if (bareLocator(locator) === EMPTY_BLOCK) return true;
    const [, signature, expiry] = /\+A([0-9a-f]{40})@([0-9a-f]{8})(?:\+|$)/.exec(locator) ?? [];
    if (!signature || !expiry || Number.parseInt(expiry, 16) * 1000 < this.now()) return false;
    return isSameSignature(signature, this.digest(locator, readerUuid, expiry));
  }

  /** Cut to the 40 digits that Arvados's clients expect. */
  private digest(locator: string, readerUuid: string, expiry: string): string {
    const message = `${bareLocator(locator)}@${readerUuid}@${expiry}`;
    return createHmac('sha256', this.key).update(message).digest('hex').slice(0, 40);
  }
}
