import { toByteString } from '../../streams/sftp.js';
import { BerthError } from '../errors.js';
import type { AttemptOptions } from '../sdk/attempts.js';
import type { TransferOptions } from '../sdk/options.js';
import { notice } from '../transfer/merge-notices.js';
import type { SftpOptions } from './stream.js';

export interface CopyOptions extends SftpOptions, TransferOptions, Pick<AttemptOptions, 'onNotice'> {
  /** If the source itself is a symbolic link, copies what it leads to. Links inside a folder always stay links. */
  followLink?: boolean | undefined;
}

/** The files that are copied at once. Each waits for a few round trips. */
export const FILES_AT_ONCE = 16;

export interface Side {
  /** As the user wrote it, with `/` between its names. */
  path: string;
  type: 'directory' | 'other' | undefined;
}

/** `docker cp`'s rules: whether the source goes `inside` the destination under its own name, or `onto` it. */
export function placement(source: Side, destination: Side): 'inside' | 'onto' {
  if (destination.type === 'directory') return /(^|\/)\.\.?\/*$|^~?\/*$/.test(source.path) ? 'onto' : 'inside';
  if (source.type === 'directory' && destination.type)
    throw new BerthError(`${destination.path} is a file, and a folder has to go there`);
  if (source.type !== 'directory' && destination.path.endsWith('/'))
    throw new BerthError(`there is no folder ${destination.path}`);
  return 'onto';
}

/** For SFTP, in which a relative path begins at the home. For `docker cp` it begins at the root. */
export function containerPath(path: string): string {
  return toByteString(/^~(\/|$)/.test(path) ? `.${path.slice(1)}` : path.replace(/^\/?/, '/'));
}

/** Returns a function that reports some more bytes as copied. */
export function progressOf(totalBytes: number, { onProgress }: CopyOptions): (bytes: number) => void {
  let doneBytes = 0;
  return (bytes) => {
    doneBytes = Math.min(doneBytes + bytes, totalBytes);
    onProgress?.({ doneBytes, sentBytes: doneBytes, totalBytes });
  };
}

export function reportSpecial(paths: string[], { onNotice }: CopyOptions): void {
  for (const each of notice('skipped', 'left out these devices, pipes and sockets', paths)) onNotice?.(each);
}
