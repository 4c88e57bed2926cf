import { UUID_PATTERN } from '../ids.js';

/** A port of a job or a workspace, as a browser opens it. */
export interface AppAddress {
  /** The uuid of the job's request, or of the workspace, which stays the same over a resume. */
  uuid: string;
  port: number;
}

/** The path, on an app's origin, at which a link's code is traded for a cookie. */
export const APP_LOGIN_PATH = '/.berth/login';

/** The first label of an app's host name. No two apps ever have the same. */
export const labelOf = ({ uuid, port }: AppAddress) => `${port}-${uuid}`;

/** The app that a `Host` header names, under any domain. */
export function appOfHost(host: string): AppAddress | undefined {
  const [, port, uuid = ''] = /^([1-9]\d{0,4})-([^.]+)\./.exec(host.toLowerCase()) ?? [];
  return UUID_PATTERN.test(uuid) ? { uuid, port: Number(port) } : undefined;
}

export const isLoopback = (hostname: string) => /^(localhost|127(\.\d+){3}|\[?::1\]?)$/.test(hostname);
