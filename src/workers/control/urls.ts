import { networkInterfaces } from 'node:os';
import type { Settings } from '../../model/site/settings.js';

/** The URL by which this machine reaches a listener. */
export function localUrl({ host, port }: { host: string; port: number }): string {
  const address = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `http://${address.includes(':') ? `[${address}]` : address}:${port}`;
}

/** The URLs at which runners can reach this control process. Addresses on Docker's bridges are left out. */
export function publicUrls({ listen, public_url }: Settings): string[] {
  if (public_url) return [public_url.replace(/^http:/, 'https:').replace(/\/+$/, '')];
  const interfaces = Object.entries(networkInterfaces()).filter(([name]) => !/^(docker|br-|veth|berth|vx)/.test(name));
  const own = interfaces.flatMap(([, list = []]) =>
    list.filter(({ family, internal }) => family === 'IPv4' && !internal),
  );
  const hosts =
    ['0.0.0.0', '::'].includes(listen.host) && own.length > 0 ? own.map(({ address }) => address) : [listen.host];
  return [...new Set(hosts)].map((host) => localUrl({ host, port: listen.port }).replace('http:', 'https:'));
}

/** Where a user's browser finds the dashboard. Over loopback it needs no certificate. */
export function dashboardUrl(settings: Settings): string {
  return (
    settings.public_url?.replace(/\/+$/, '') ?? String(publicUrls(settings)[0]).replace(/^https:(?=\/\/127\.)/, 'http:')
  );
}
