import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, posix, resolve, win32 } from 'node:path';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import { DEFAULT_PORT } from '../../model/site/default-port.js';
import { BerthError } from '../errors.js';

/** The TLS server name for which the control process presents the cluster's own certificate, at any address. */
export const CONTROL_NAME = 'berth-control';

/** The TLS server name with which a runner reaches the Temporal proxy on the same port. */
export const TEMPORAL_PROXY_NAME = 'berth-gate';

/** Where a running `berth up` can be reached. */
export interface Addresses {
  url: string;
  temporal: string;
  temporal_ui: string | undefined;
  /** Whether Berth runs that Temporal itself. */
  embedded: boolean;
  /** Whether the embedded Temporal is closed to other accounts. */
  temporal_closed?: boolean;
  /** Whether it has a runner on this machine. */
  runner: boolean;
  /** Whether HTTPS shows the site's certificate and not Berth's own. */
  site_certificate?: boolean;
}

/** On Windows the home is in `LOCALAPPDATA`, unless there is one where 0.1.0 put it. */
export function defaultHome({
  platform = process.platform,
  env = process.env,
  userHome = homedir,
  exists = (path: string) => existsSync(path),
} = {}): string {
  const paths = platform === 'win32' ? win32 : posix;
  if (env.XDG_DATA_HOME) return paths.join(env.XDG_DATA_HOME, 'berth');
  const usual = paths.join(userHome(), '.local', 'share', 'berth');
  return platform === 'win32' && env.LOCALAPPDATA && !exists(usual) ? paths.join(env.LOCALAPPDATA, 'berth') : usual;
}

/** The folder that holds one Berth's state, and the files in it that clients read. */
export class Home {
  readonly folder: string;

  constructor(folder = process.env.BERTH_HOME) {
    this.folder = resolve(folder || defaultHome());
  }

  path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }

  get adminTokenFile(): string {
    return this.path('admin.token');
  }

  get addressesFile(): string {
    return this.path('run', 'addresses.json');
  }

  get logFile(): string {
    return this.path('berth.log');
  }

  get loginFile(): string {
    return this.path('login.json');
  }

  get membershipFile(): string {
    return this.path('runner.json');
  }

  /** Whether this machine has joined a cluster as a runner. */
  get isRemoteRunner(): boolean {
    return existsSync(this.membershipFile);
  }

  /** The addresses that the last `berth up` recorded. */
  addresses(): Addresses | undefined {
    const text = readIfThere(this.addressesFile);
    return text ? (JSON.parse(text) as Addresses) : undefined;
  }

  /** The connection that `berth login` saved, and then the one to the Berth on this machine. */
  connections(): Connection[] {
    const login = readIfThere(this.loginFile);
    const saved = login ? [JSON.parse(login) as Connection] : [];
    if (this.isRemoteRunner) return saved;
    const url = this.addresses()?.url ?? `http://127.0.0.1:${DEFAULT_PORT}`;
    return [...saved, { url, token: readIfThere(this.adminTokenFile)?.trim() }];
  }
}

export interface Connection {
  url: string;
  token: string | undefined;
  /** The cluster's own certificate authority, as PEM. Without it, HTTPS is checked against the system's. */
  ca?: string | undefined;
  /** A remote runner's own certificate and key, which stand in for a token. */
  cert?: string | undefined;
  key?: string | undefined;
}

/** Explicit options take precedence, then environment variables, then the files in the home. */
export function findConnection(given: {
  url?: string;
  token?: string;
  ca?: string | undefined;
  home?: string;
}): Connection {
  const environment = given.home ? {} : process.env;
  const token = (given.token || environment.BERTH_TOKEN)?.trim();
  const known = () => new Home(given.home).connections();
  const url = given.url || environment.BERTH_URL || known()[0]?.url;
  if (!url) throw new BerthError('this machine is only a runner. To use its cluster, run "berth login URL" first');
  if (!URL.canParse(url) || !/^https?:\/\//.test(url)) {
    throw new BerthError(`${JSON.stringify(url)} is not a URL for Berth; it looks like http://host:${DEFAULT_PORT}`);
  }
  if (token && !/^[!-~]+$/.test(token)) throw new BerthError('the token holds characters that no token has');
  // A saved token is sent only to the server that it came from.
  const originOf = (address: string) => new URL(address).origin.replace('//localhost:', '//127.0.0.1:');
  const saved =
    token && url.startsWith('http:') ? undefined : known().find((one) => originOf(one.url) === originOf(url));
  const ca = given.ca || environment.BERTH_CA;
  return { url, token: token || saved?.token, ca: ca ? pemOf(ca) : saved?.ca };
}

function pemOf(pemOrPath: string): string {
  const pem = pemOrPath.includes('-----BEGIN') ? pemOrPath : readIfThere(pemOrPath);
  if (!pem?.includes('-----BEGIN CERTIFICATE')) throw new BerthError(`${pemOrPath} is not a certificate file`);
  return pem;
}

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (hasCode(error, 'EACCES')) throw new BerthError(`cannot read ${path}; set BERTH_URL and BERTH_TOKEN instead`);
    return ignoreMissing(error);
  }
}
