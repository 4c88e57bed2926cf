import { invalid } from '../refusal.js';

/** All that a machine needs to become a runner. It trusts no certificate but those of the authority in here. */
export interface JoinToken {
  urls: string[];
  ca: string;
  secret: string;
}

const PREFIX = 'berth1';

export function encodeJoinToken({ urls, ca, secret }: JoinToken): string {
  const der = Buffer.from(ca.replace(/-----[^-]+-----/g, ''), 'base64');
  return [
    PREFIX,
    ...[Buffer.from(urls.join(' ')), der, Buffer.from(secret)].map((part) => part.toString('base64url')),
  ].join('.');
}

export function decodeJoinToken(token: string): JoinToken {
  const [prefix, ...parts] = token.replace(/\s/g, '').split('.');
  const [addresses, der, secret] = parts.map((part) => Buffer.from(part, 'base64url'));
  const urls = addresses?.toString().split(' ') ?? [];
  const isWhole =
    der?.length &&
    /^\d+\.[0-9a-f]{40}$/.test(String(secret)) &&
    urls.every((url) => url.startsWith('https://') && URL.canParse(url));
  if (prefix !== PREFIX || parts.length !== 3 || !der || !isWhole) {
    throw invalid('that is not a whole join token; "berth runner token" on the control host prints one');
  }
  const ca = `-----BEGIN CERTIFICATE-----\n${der.toString('base64').replace(/.{64}(?=.)/g, '$&\n')}\n-----END CERTIFICATE-----\n`;
  return { urls, ca, secret: String(secret) };
}
