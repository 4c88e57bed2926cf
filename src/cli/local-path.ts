import { homedir } from 'node:os';
import path, { type PlatformPath } from 'node:path';

const isWindows = (paths: PlatformPath) => paths.sep === '\\';

/** The length of a leading `C:` or `\\?\C:`, whose colon separates nothing. Zero where paths have no drives. */
export function driveLength(text: string, paths: PlatformPath = path): number {
  return isWindows(paths) ? (/^([\\/]{2}[?.][\\/])?[a-z]:/i.exec(text)?.[0].length ?? 0) : 0;
}

/** Whether the text can only be a local path, and not the name of a job or a collection. */
export function isSpelledAsPath(text: string, paths: PlatformPath = path): boolean {
  return /^[./~]/.test(text) || driveLength(text, paths) > 0 || (isWindows(paths) && text.startsWith('\\'));
}

/** A shell leaves `~` as it is in `--out=~/results:/out`, and on Windows everywhere. */
export function withHome(text: string, paths: PlatformPath = path): string {
  return text.replace(isWindows(paths) ? /^~(?=[\\/]|$)/ : /^~(?=\/|$)/, () => homedir());
}
