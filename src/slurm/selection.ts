import { userInfo } from 'node:os';
import type { JobFilter } from './jobs.js';
import { isSet, listOf, type Options } from './options.js';
import { expandHosts } from './ranges.js';

/** A job's container may have no entry for its user. */
export function ownLogin(): string {
  try {
    return userInfo().username;
  } catch {
    return process.env.USER ?? String(process.getuid?.());
  }
}

/**
 * Reads the options that choose jobs. `-u $USER` means the caller's own jobs, whatever the caller is called in Berth.
 */
export function selectionOf(options: Options): JobFilter & { mine: boolean } {
  const users = listOf(options.user);
  const isCaller = (user: string) => user === ownLogin() || user === String(process.getuid?.());
  const mine = isSet(options, 'me') || Boolean(users?.every(isCaller));
  return {
    mine,
    users: mine ? undefined : users,
    names: listOf(options.name),
    partitions: listOf(options.partition),
    runners: options.nodelist ? expandHosts(options.nodelist) : undefined,
  };
}
