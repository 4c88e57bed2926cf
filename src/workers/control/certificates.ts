import 'reflect-metadata';
import { createPrivateKey, KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import * as x509 from '@peculiar/x509';
import { CONTROL_NAME, TEMPORAL_PROXY_NAME } from '../../client/local/home.js';

/** A certificate and its private key, both as PEM. */
export interface Credentials {
  cert: string;
  key: string;
}

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
/** A runner is revoked through its database record, not by expiry, so certificates never need renewal. */
const LIFE_MS = 30 * 365 * DAY_MS;
const { subtle } = webcrypto;

/** The cluster's own authority. Clients and runners that are given it trust no other. */
export async function newAuthority(): Promise<Credentials> {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...validity(),
    name: 'CN=Berth cluster authority',
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return { cert: certificate.toString('pem'), key: pemOf(keys.privateKey) };
}

/** Made at each start, for the names and addresses that the machine has then. The chain includes the authority. */
export async function newServerCredentials(
  authority: Credentials,
  listenHost: string,
  otherNames: string[] = [],
): Promise<Credentials> {
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  const names = [
    ...new Set([CONTROL_NAME, TEMPORAL_PROXY_NAME, 'localhost', hostname(), listenHost, '127.0.0.1', ...addresses]),
    ...otherNames,
  ];
  const alternatives = new x509.SubjectAlternativeNameExtension(
    names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
  );
  const { cert, key } = await issue(authority, CONTROL_NAME, x509.ExtendedKeyUsage.serverAuth, [alternatives]);
  return { cert: `${cert}\n${authority.cert}`, key };
}

export function newRunnerCredentials(authority: Credentials, runnerUuid: string): Promise<Credentials> {
  return issue(authority, runnerUuid, x509.ExtendedKeyUsage.clientAuth, []);
}

async function issue(
  authority: Credentials,
  name: string,
  usage: string,
  extensions: x509.Extension[],
): Promise<Credentials> {
  const keys = await newKeys();
  const issuer = new x509.X509Certificate(authority.cert);
  const signer = createPrivateKey(authority.key).export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    ...validity(),
    subject: [{ CN: [name] }],
    issuer: issuer.subject,
    publicKey: keys.publicKey,
    signingKey: await subtle.importKey('pkcs8', signer, ALGORITHM, false, ['sign']),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([usage]),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
      ...extensions,
    ],
  });
  return { cert: certificate.toString('pem'), key: pemOf(keys.privateKey) };
}

/** Validity starts a day early, to allow for clock skew. */
function validity() {
  const now = Date.now();
  const serialNumber = `01${randomBytes(15).toString('hex')}`;
  return {
    serialNumber,
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(now - DAY_MS),
    notAfter: new Date(now + LIFE_MS),
  };
}

const newKeys = () => subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
const pemOf = (key: webcrypto.CryptoKey) => KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }).toString();
