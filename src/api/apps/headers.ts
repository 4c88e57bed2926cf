import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

const COOKIE = 'berth-app';
const OWN_COOKIE = new RegExp(`^\\s*(__Host-)?${COOKIE}`, 'i');
const BERTH_TOKEN = /^(Bearer|OAuth2) +v2\//i;

const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-authorization', 'proxy-connection', 'te', 'trailer', 'upgrade'];
/** A browser applies these beyond the origin that sent them, and so to the dashboard or to other apps. */
const HOST_WIDE = ['alt-svc', 'clear-site-data', 'strict-transport-security'];

const without = (headers: IncomingHttpHeaders, names: string[]): OutgoingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)));

const cookiesOf = ({ cookie }: IncomingHttpHeaders) => cookie?.split(';').map((pair) => pair.trim()) ?? [];

/** Cookies ignore ports, so an app's port is in the name. With `__Host-`, no other host can set the cookie. */
export const cookieName = (isHttps: boolean, port: number | undefined) =>
  `${isHttps ? '__Host-' : ''}${COOKIE}${port ? `-${port}` : ''}`;

export function cookieValues(headers: IncomingHttpHeaders, name: string): string[] {
  return cookiesOf(headers).flatMap((pair) => (pair.startsWith(`${name}=`) ? pair.slice(name.length + 1) : []));
}

export const isWebSocket = ({ upgrade }: IncomingHttpHeaders) => upgrade?.toLowerCase() === 'websocket';

/**
 * Whether a page of another origin made this request, other than by a link. SameSite cookies do not stop that, since
 * apps are on one site. Browsers send `Sec-Fetch-*` only over HTTPS and to localhost, but `Origin` with every WebSocket
 * and every request that is not a plain GET.
 */
export function isCrossOrigin(method: string | undefined, headers: IncomingHttpHeaders): boolean {
  const { origin, host, 'sec-fetch-site': site, 'sec-fetch-dest': destination } = headers;
  if (site === 'same-origin') return false;
  if (origin !== undefined) return origin.replace(/^https?:\/\//, '') !== host;
  return site !== undefined && site !== 'none' && !(method === 'GET' && destination === 'document');
}

/**
 * A request's headers as the app gets them. They name localhost, which is all that Jupyter and many others accept
 * unless configured. `Origin` has been checked, and would match neither name for some app.
 */
export function headersForApp(headers: IncomingHttpHeaders, isHttps: boolean, port: number): OutgoingHttpHeaders {
  const { authorization, referer, host } = headers;
  const scheme = isHttps ? 'https' : 'http';
  const cookie = cookiesOf(headers)
    .filter((pair) => !OWN_COOKIE.test(pair))
    .join('; ');
  const origin = `${scheme}://${host}`;
  return {
    ...without(headers, [...HOP_BY_HOP, 'authorization', 'cookie', 'expect', 'forwarded', 'origin', 'referer']),
    ...(isWebSocket(headers) && { connection: 'Upgrade', upgrade: 'websocket' }),
    ...(authorization && !BERTH_TOKEN.test(authorization) && { authorization }),
    ...(cookie && { cookie }),
    ...(referer?.startsWith(`${origin}/`) && { referer: `http://localhost:${port}${referer.slice(origin.length)}` }),
    host: `localhost:${port}`,
    'x-forwarded-host': host,
    'x-forwarded-proto': scheme,
  };
}

/** An app's headers as the browser gets them. No other origin may frame the reply, or load it as a script or image. */
export function headersForBrowser(headers: IncomingHttpHeaders, port: number): OutgoingHttpHeaders {
  const { location, 'set-cookie': cookies = [], 'content-security-policy': policy = [] } = headers;
  const ownOrigin = new RegExp(`^https?://(localhost|127\\.0\\.0\\.1)(:${port})${port === 80 ? '?' : ''}(/+|$)`);
  return {
    ...without(headers, [...HOP_BY_HOP, ...HOST_WIDE, 'transfer-encoding']),
    ...(location && { location: location.replace(ownOrigin, '/') }),
    // A browser sends a cookie that has no name as its value alone.
    'set-cookie': cookies
      .filter((cookie) => !OWN_COOKIE.test(cookie.replace(/^\s*=/, '')))
      .map((cookie) => cookie.replace(/;\s*domain\s*=[^;]*/gi, '')),
    'content-security-policy': [policy, "frame-ancestors 'self'"].flat().join(', '),
    'cross-origin-resource-policy': 'same-origin',
  };
}
